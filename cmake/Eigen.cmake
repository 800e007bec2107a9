# Finds Eigen. A parent project's own comes first, as both must agree across the link. Otherwise it
# is the pinned one: a wheel build has it as a build requirement, and any other build gets it from
# pip, into the build folder. Without pip, the system's serves.
set(MKVLEVY_EIGEN_VERSION 3.4.1)
set(oldest_eigen 3.4)

function(find_pinned_eigen)
  find_package(Python 3.10 QUIET COMPONENTS Interpreter)
  if(NOT Python_FOUND)
    return()
  endif()
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import sys; print(';'.join(p + '/cmeel.prefix' for p in sys.path if p), end='')"
    OUTPUT_VARIABLE python_prefixes)
  set(download "${CMAKE_CURRENT_BINARY_DIR}/eigen")
  # Under a name of its own, so that a parent's later search for Eigen3 is not answered by this.
  set(search mkvlevy_eigen ${MKVLEVY_EIGEN_VERSION} EXACT QUIET CONFIG NAMES Eigen3
    PATHS ${python_prefixes} "${download}/cmeel.prefix" PATH_SUFFIXES share/eigen3/cmake
    NO_DEFAULT_PATH NO_CMAKE_FIND_ROOT_PATH)
  find_package(${search})
  if(NOT mkvlevy_eigen_FOUND)
    message(STATUS "Fetching Eigen ${MKVLEVY_EIGEN_VERSION} with pip")
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -m pip install --quiet --no-deps --target "${download}"
              "cmeel-eigen==${MKVLEVY_EIGEN_VERSION}")
    find_package(${search})
  endif()
endfunction()

if(NOT TARGET Eigen3::Eigen)
  find_pinned_eigen()
endif()
if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 QUIET CONFIG)
endif()
if(NOT TARGET Eigen3::Eigen)
  message(FATAL_ERROR
    "mkvlevy needs Eigen ${oldest_eigen} or later. It found none, and could not fetch one with pip. "
    "Install Eigen (libeigen3-dev on Debian), or set Eigen3_DIR, or define the target "
    "Eigen3::Eigen before adding mkvlevy.")
endif()
if(Eigen3_VERSION AND Eigen3_VERSION VERSION_LESS oldest_eigen)
  message(FATAL_ERROR "mkvlevy needs Eigen ${oldest_eigen} or later, not ${Eigen3_VERSION}.")
endif()
