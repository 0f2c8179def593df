riskmin_require(CLI11 libcli11-dev)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(riskmin_cli ${sources})
riskmin_own_target(riskmin_cli)
set_target_properties(riskmin_cli PROPERTIES OUTPUT_NAME riskmin
                                             RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_compile_definitions(riskmin_cli PRIVATE RISKMIN_VERSION="${PROJECT_VERSION}")
target_precompile_headers(riskmin_cli PRIVATE ${riskmin_common_headers})
# Parsing arguments needs no speed, and optimizing CLI11 takes long.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0 SKIP_PRECOMPILE_HEADERS ON
                            SKIP_UNITY_BUILD_INCLUSION ON)
target_link_libraries(riskmin_cli PRIVATE riskmin CLI11::CLI11 fmt::fmt nlohmann_json::nlohmann_json)
if(RISKMIN_BUILD_MPI)
  target_link_libraries(riskmin_cli PRIVATE riskmin::mpi)
  target_compile_definitions(riskmin_cli PRIVATE RISKMIN_HAS_MPI)
endif()
