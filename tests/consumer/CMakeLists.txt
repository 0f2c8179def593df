# A user's project that fetches riskmin from git.
cmake_minimum_required(VERSION 3.22)
project(consumer LANGUAGES CXX)

include(FetchContent)
FetchContent_Declare(riskmin GIT_REPOSITORY ${RISKMIN_URL} GIT_TAG ${RISKMIN_COMMIT})
FetchContent_MakeAvailable(riskmin)
if(TARGET riskmin_tests OR TARGET throughput)
  message(FATAL_ERROR "a fetched riskmin must not build its tests or benchmarks")
endif()

add_executable(consumer ${riskmin_SOURCE_DIR}/examples/first.cpp)
target_link_libraries(consumer PRIVATE riskmin::riskmin)
