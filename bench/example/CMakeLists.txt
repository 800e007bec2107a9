cmake_minimum_required(VERSION 3.21)
project(example LANGUAGES CXX)

add_subdirectory(../.. mkvlevy)
add_executable(example main.cpp)
target_link_libraries(example PRIVATE mkvlevy::core)
# A program may use wider vectors than the library. CI builds this one so too.
option(EXAMPLE_NATIVE "Compile the example alone for this processor" OFF)
if(EXAMPLE_NATIVE)
  target_compile_options(example PRIVATE -march=native)
endif()
