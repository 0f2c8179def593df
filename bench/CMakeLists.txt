riskmin_require(benchmark libbenchmark-dev)

# Each folder is one program.
foreach(program accuracy paper service_levels simulation throughput)
  file(GLOB sources CONFIGURE_DEPENDS ${program}/*.cpp)
  add_executable(${program} ${sources})
  riskmin_own_target(${program})
  target_link_libraries(${program} PRIVATE riskmin fmt::fmt)
endforeach()
target_compile_options(paper PRIVATE -O1)
target_compile_definitions(paper PRIVATE Eigen=riskmin_eigen)  # It meets the controller.
target_link_libraries(throughput PRIVATE benchmark::benchmark)
find_package(NLopt QUIET NAMES nlopt_cxx NLopt CONFIGS NLoptConfig.cmake)
if(NLopt_FOUND)
  target_link_libraries(throughput PRIVATE ${NLOPT_LIBRARIES})
  target_compile_definitions(throughput PRIVATE RISKMIN_HAS_NLOPT)
else()
  set_source_files_properties(throughput/frozen_samples.cpp PROPERTIES HEADER_FILE_ONLY ON)
endif()
# So that a sampled stack has names.
set_target_properties(throughput PROPERTIES ENABLE_EXPORTS ON)

if(RISKMIN_BUILD_MPI)
  add_executable(ranks ranks/main.cpp)
  riskmin_own_target(ranks)
  target_link_libraries(ranks PRIVATE riskmin::mpi fmt::fmt)
endif()
