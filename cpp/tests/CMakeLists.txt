# The header is all of doctest. Debian's package file names /usr wherever it is unpacked.
find_path(DOCTEST_INCLUDE_DIR doctest/doctest.h REQUIRED)
file(GLOB_RECURSE tests CONFIGURE_DEPENDS *.cpp)
add_executable(mkvlevy_tests ${tests})
target_link_libraries(mkvlevy_tests PRIVATE mkvlevy::core)
target_include_directories(mkvlevy_tests PRIVATE .)
target_include_directories(mkvlevy_tests SYSTEM PRIVATE ${DOCTEST_INCLUDE_DIR})
target_compile_definitions(mkvlevy_tests PRIVATE DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
# Under newer Clangs doctest names the cases by their lines, which clash within one unit.
target_compile_definitions(mkvlevy_tests PRIVATE DOCTEST_COUNTER=__COUNTER__)
# The tests' own code is not what is timed or shipped, so it is built for a short compile.
target_compile_options(mkvlevy_tests PRIVATE -O0)
set_target_properties(mkvlevy_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
