add_executable(mkvlevy_bench main.cpp)
target_link_libraries(mkvlevy_bench PRIVATE mkvlevy::core)
