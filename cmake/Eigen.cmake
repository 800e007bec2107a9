# Finds the one pinned Eigen. A wheel build has it as a build requirement; any other build gets the
# same package from pip, into the build folder. A system Eigen is never used.
set(MKVLEVY_EIGEN_VERSION 3.4.1)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import sys; print(';'.join(p + '/cmeel.prefix' for p in sys.path if p), end='')"
  OUTPUT_VARIABLE python_prefixes)
set(download "${CMAKE_CURRENT_BINARY_DIR}/eigen")

macro(find_pinned_eigen)
  find_package(Eigen3 ${MKVLEVY_EIGEN_VERSION} EXACT CONFIG ${ARGN}
    PATHS ${python_prefixes} "${download}/cmeel.prefix" PATH_SUFFIXES share/eigen3/cmake
    NO_DEFAULT_PATH NO_CMAKE_FIND_ROOT_PATH)
endmacro()

find_pinned_eigen(QUIET)
if(NOT Eigen3_FOUND)
  message(STATUS "Fetching Eigen ${MKVLEVY_EIGEN_VERSION} with pip")
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -m pip install --quiet --no-deps --target "${download}"
            "cmeel-eigen==${MKVLEVY_EIGEN_VERSION}"
    COMMAND_ERROR_IS_FATAL ANY)
  find_pinned_eigen(REQUIRED)
endif()
