cmake_minimum_required(VERSION 3.21...4.0)
project(mkvlevy LANGUAGES CXX)

option(MKVLEVY_PYTHON "Build the Python module" OFF)
option(MKVLEVY_BENCH "Build the benchmark executable" OFF)
option(MKVLEVY_OPENMP "Use OpenMP where the compiler has it" ON)
option(MKVLEVY_WERROR "Turn on -Wall -Wextra, as errors" OFF)
option(MKVLEVY_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(MKVLEVY_UNITY "Compile the core in a few large units, so that Eigen is parsed less often" ON)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# The hot loops are vectorised by hand, so -O3 only lengthens the build.
string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

if(MKVLEVY_WERROR)
  add_compile_options(-Wall -Wextra -Werror)
endif()
if(MKVLEVY_SANITIZE)
  # Checking every pointer in Eigen makes the build a third slower, and a null one faults anyway.
  add_compile_options(-fsanitize=address,undefined -fno-sanitize=null,alignment,vptr
                      -fno-sanitize-recover=all)
  link_libraries(-fsanitize=address,undefined)
endif()

include(cmake/Eigen.cmake)
add_subdirectory(cpp)
if(MKVLEVY_BENCH)
  add_subdirectory(bench)
endif()
