riskmin_require(benchmark libbenchmark-dev)

add_executable(riskmin_bench throughput.cpp)
riskmin_own_target(riskmin_bench)
target_link_libraries(riskmin_bench PRIVATE riskmin benchmark::benchmark)
