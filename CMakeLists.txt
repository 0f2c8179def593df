cmake_minimum_required(VERSION 3.22)
project(riskmin VERSION 0.2.0 LANGUAGES CXX
        DESCRIPTION "Minimizes an expected risk over streams, with batches that grow as needed")

option(RISKMIN_BUILD_CLI "Build the riskmin program" ${PROJECT_IS_TOP_LEVEL})
option(RISKMIN_BUILD_TESTS "Build the tests and examples" ${PROJECT_IS_TOP_LEVEL})
option(RISKMIN_BUILD_BENCHMARKS "Build the benchmarks" ${PROJECT_IS_TOP_LEVEL})
set(MPI_CXX_SKIP_MPICXX ON)
if(NOT DEFINED RISKMIN_BUILD_MPI AND PROJECT_IS_TOP_LEVEL)
  find_package(MPI QUIET COMPONENTS CXX)
endif()
option(RISKMIN_BUILD_MPI "Build riskmin::mpi, and the program with it" ${MPI_FOUND})
option(RISKMIN_BUILD_PYTHON "Build the Python module; pip sets this" OFF)
option(RISKMIN_WERROR "Treat compiler warnings as errors" OFF)
option(RISKMIN_INSTALL "Generate install rules" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)

include(GNUInstallDirs)
include(cmake/dependencies.cmake)

# For the project's own targets, which may also include its private headers.
function(riskmin_own_target target)
  target_include_directories(${target} PRIVATE ${riskmin_SOURCE_DIR})
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow
                         $<$<BOOL:${RISKMIN_WERROR}>:-Werror>)
endfunction()

# Parsing these takes most of the time that a small file needs to compile.
set(riskmin_common_headers <algorithm> <chrono> <cmath> <filesystem> <functional> <memory> <mutex>
    <numeric> <optional> <ranges> <span> <string> <vector> <fmt/format.h>)

file(GLOB_RECURSE riskmin_sources CONFIGURE_DEPENDS lib/*.cpp streams/*.cpp)
add_library(riskmin STATIC ${riskmin_sources})
add_library(riskmin::riskmin ALIAS riskmin)
riskmin_own_target(riskmin)
set_target_properties(riskmin PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_features(riskmin PUBLIC cxx_std_20)
target_include_directories(riskmin PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                          $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(riskmin SYSTEM PUBLIC ${RANDOM123_INCLUDE_DIR}
                                          PRIVATE ${FAST_FLOAT_INCLUDE_DIR} ${ZSTD_INCLUDE_DIR}
                                                  ${UTF8PROC_INCLUDE_DIR})
target_link_libraries(riskmin PUBLIC Eigen3::Eigen Boost::headers TBB::tbb
                              PRIVATE hwy::hwy fmt::fmt ZLIB::ZLIB BZip2::BZip2 LibLZMA::LibLZMA
                                      ${ZSTD_LIBRARY} ${UTF8PROC_LIBRARY}
                                      $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
# Eigen's inline functions allocate and align as the compiler flags say. Under their usual names
# the linker would mix ours with those of a program built with, say, -march=native.
target_compile_definitions(riskmin PRIVATE Eigen=riskmin_eigen EIGEN_DONT_PARALLELIZE)
target_compile_options(riskmin PRIVATE -fno-math-errno -fno-semantic-interposition)
target_precompile_headers(riskmin PRIVATE ${riskmin_common_headers} <Eigen/Core>)
# Highway includes these files once for each instruction set. After a precompiled header, GCC
# cannot build them without optimization.
file(GLOB riskmin_kernels lib/kernels/*.cpp)
set_source_files_properties(${riskmin_kernels} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                                                          SKIP_PRECOMPILE_HEADERS ON)
# A fused multiply-add would make a prediction depend on the processor and on the row's layout.
set_source_files_properties(lib/kernels/ordered_sums.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  # A parent project that names no build type still wants fast kernels.
  target_compile_options(riskmin PRIVATE -O3)
  target_compile_definitions(riskmin PRIVATE NDEBUG)
endif()

if(RISKMIN_BUILD_MPI)
  riskmin_require(MPI libopenmpi-dev COMPONENTS CXX)
  add_subdirectory(mpi)
endif()
if(RISKMIN_BUILD_CLI)
  add_subdirectory(cli)
endif()
if(RISKMIN_BUILD_PYTHON)
  add_subdirectory(python)
endif()
if(RISKMIN_BUILD_TESTS)
  enable_testing()
  add_subdirectory(examples)
  add_subdirectory(tests)
endif()
if(RISKMIN_BUILD_BENCHMARKS)
  add_subdirectory(bench)
endif()
if(RISKMIN_INSTALL)
  include(cmake/install.cmake)
endif()
