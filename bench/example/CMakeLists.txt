cmake_minimum_required(VERSION 3.21)
project(example LANGUAGES CXX)

add_subdirectory(../.. mkvlevy)
add_executable(example main.cpp)
target_link_libraries(example PRIVATE mkvlevy::core)
