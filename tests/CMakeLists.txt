riskmin_require(Catch2 catch2)
include(${Catch2_DIR}/Catch.cmake)

# What the test programs share.
add_library(testing STATIC support.cpp)
target_link_libraries(testing PUBLIC riskmin fmt::fmt)
if(TARGET Catch2::Catch2WithMain)
  target_link_libraries(testing PUBLIC Catch2::Catch2WithMain)
else()
  file(CONFIGURE OUTPUT main.cpp CONTENT "#define CATCH_CONFIG_MAIN\n#include <catch2/catch.hpp>\n")
  set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/main.cpp PROPERTIES COMPILE_OPTIONS -O0
                              SKIP_UNITY_BUILD_INCLUSION ON)
  target_sources(testing PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/main.cpp)
  target_link_libraries(testing PUBLIC Catch2::Catch2)
endif()
riskmin_own_target(testing)
# The tests' own code need not be fast, and compiles in half the time.
target_compile_options(testing PUBLIC $<IF:$<BOOL:$<TARGET_PROPERTY:RISKMIN_UNOPTIMIZED>>,-O0,-O1>)

file(GLOB sources CONFIGURE_DEPENDS *_test.cpp)
add_executable(riskmin_tests ${sources} allocations.cpp fuzz/targets.cpp)
riskmin_own_target(riskmin_tests)
target_compile_definitions(riskmin_tests PRIVATE RISKMIN_TEST_FILES="${CMAKE_CURRENT_SOURCE_DIR}/files")
target_precompile_headers(riskmin_tests PRIVATE ${riskmin_common_headers} <Eigen/Core> support.hpp)
target_link_options(riskmin_tests PRIVATE LINKER:--wrap=malloc,--wrap=_Znwm)
target_link_libraries(riskmin_tests PRIVATE testing hwy::hwy)
catch_discover_tests(riskmin_tests PROPERTIES TIMEOUT 300)

# ThreadSanitizer needs only these, and so its build leaves out the others.
add_executable(thread_tests EXCLUDE_FROM_ALL online_test.cpp)
riskmin_own_target(thread_tests)
set_target_properties(thread_tests PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
target_link_libraries(thread_tests PRIVATE testing)

# The solver's parts, which share the library's own Eigen types.
file(GLOB sources CONFIGURE_DEPENDS parts/*_test.cpp)
add_executable(part_tests ${sources})
riskmin_own_target(part_tests)
target_compile_definitions(part_tests PRIVATE Eigen=riskmin_eigen EIGEN_DONT_PARALLELIZE
                           RISKMIN_TEST_FILES="${CMAKE_CURRENT_SOURCE_DIR}/files")
set_target_properties(part_tests PROPERTIES RISKMIN_UNOPTIMIZED ON)
target_link_libraries(part_tests PRIVATE testing)
catch_discover_tests(part_tests PROPERTIES TIMEOUT 300)

# A release builds this once, to write its checkpoints; see files/README.md.
add_executable(write_stored_files EXCLUDE_FROM_ALL stored/write.cpp)
riskmin_own_target(write_stored_files)
target_link_libraries(write_stored_files PRIVATE riskmin)

# Users' programs of each release; see frozen/README.md. They need no speed, so -O0 saves time.
# Like the examples, they are left out of the sanitized build by their label.
set(frozen_releases 0.1)
function(riskmin_frozen_program release name library)
  add_executable(frozen_${release}_${name} frozen/${release}/${name}.cpp)
  riskmin_own_target(frozen_${release}_${name})
  target_compile_options(frozen_${release}_${name} PRIVATE -O0)
  # They cannot be edited to suit a new check, so clang-tidy does not read them again.
  set_target_properties(frozen_${release}_${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  target_link_libraries(frozen_${release}_${name} PRIVATE ${library})
endfunction()
foreach(release ${frozen_releases})
  riskmin_frozen_program(${release} library riskmin::riskmin)
  add_test(NAME frozen.${release}.library COMMAND frozen_${release}_library)
  set_tests_properties(frozen.${release}.library PROPERTIES TIMEOUT 300 LABELS example)
endforeach()

add_library(wrong_lambda OBJECT EXCLUDE_FROM_ALL wrong_lambda.cpp)
target_link_libraries(wrong_lambda PRIVATE riskmin)
set(includes $<TARGET_PROPERTY:wrong_lambda,INCLUDE_DIRECTORIES>)
add_test(NAME wrong_lambda COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -DWRONG
         "-I$<JOIN:${includes},;-I>" ${CMAKE_CURRENT_SOURCE_DIR}/wrong_lambda.cpp COMMAND_EXPAND_LISTS)
set_tests_properties(wrong_lambda PROPERTIES PASS_REGULAR_EXPRESSION "riskmin needs a simulator"
                     FAIL_REGULAR_EXPRESSION "error:.*error:")

# clang-tidy spends its time on Eigen and Boost, so it reads the small programs as one file.
file(GLOB_RECURSE programs ${PROJECT_SOURCE_DIR}/examples/*.cpp ${PROJECT_SOURCE_DIR}/bench/ranks/*.cpp
     ${PROJECT_SOURCE_DIR}/bench/service_levels/*.cpp ${PROJECT_SOURCE_DIR}/bench/simulation/*.cpp)
set(text "#include \"tests/wrong_lambda.cpp\"\n")
foreach(program ${programs})
  list(FIND programs ${program} number)
  string(APPEND text "#undef main\n#define main main_${number}\n#include \"${program}\"\n")
endforeach()
file(CONFIGURE OUTPUT small_programs.cpp CONTENT "${text}")
if(RISKMIN_BUILD_MPI)
  add_library(small_programs OBJECT EXCLUDE_FROM_ALL ${CMAKE_CURRENT_BINARY_DIR}/small_programs.cpp)
  riskmin_own_target(small_programs)
  target_link_libraries(small_programs PRIVATE riskmin::mpi fmt::fmt)
endif()

set(RISKMIN_DATA ${PROJECT_SOURCE_DIR}/../shared/data CACHE PATH
    "Public data sets for the tests that use them; those are skipped without it")
if(RISKMIN_BUILD_CLI)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  file(GLOB scripts CONFIGURE_DEPENDS cli/test_*.py)
  foreach(script ${scripts})
    cmake_path(GET script STEM name)
    add_test(NAME cli.${name} COMMAND Python3::Interpreter -B ${script})
    if(name MATCHES "_data$|_one_visit$")
      set_tests_properties(cli.${name} PROPERTIES LABELS long COST 100)
    endif()
    set_tests_properties(cli.${name} PROPERTIES TIMEOUT 900 SKIP_RETURN_CODE 77
        ENVIRONMENT "RISKMIN=$<TARGET_FILE:riskmin_cli>;RISKMIN_DATA=${RISKMIN_DATA}")
  endforeach()
  foreach(release ${frozen_releases})
    add_test(NAME frozen.${release}.command COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/frozen/${release}/command.sh)
    set_tests_properties(frozen.${release}.command PROPERTIES TIMEOUT 300
        ENVIRONMENT "RISKMIN=$<TARGET_FILE:riskmin_cli>;PYTHON=${Python3_EXECUTABLE}")
  endforeach()
endif()

if(RISKMIN_BUILD_MPI AND RISKMIN_BUILD_CLI)
  add_executable(mpi_tests mpi/ranks_test.cpp)
  riskmin_own_target(mpi_tests)
  target_link_libraries(mpi_tests PRIVATE testing riskmin::mpi)
  # Open MPI, on this machine alone and through shared memory, with more ranks than cores.
  set(mpirun "${MPIEXEC_EXECUTABLE} --allow-run-as-root --oversubscribe --bind-to none --mca plm isolated --mca pml ob1 --mca btl self,vader --mca btl_vader_single_copy_mechanism none --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1 -n")
  separate_arguments(launcher UNIX_COMMAND ${mpirun})
  add_test(NAME mpi.library COMMAND ${launcher} 4 $<TARGET_FILE:mpi_tests>)
  add_test(NAME mpi.program COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/mpi/test_program.py)
  add_test(NAME mpi.stored_files COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/mpi/test_stored_files.py)
  set(tests_with_mpi mpi.library mpi.program mpi.stored_files)
  foreach(release ${frozen_releases})
    riskmin_frozen_program(${release} mpi riskmin::mpi)
    add_test(NAME frozen.${release}.mpi_library COMMAND ${launcher} 2 $<TARGET_FILE:frozen_${release}_mpi>)
    add_test(NAME frozen.${release}.mpi_command COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/frozen/${release}/mpi.sh)
    list(APPEND tests_with_mpi frozen.${release}.mpi_library frozen.${release}.mpi_command)
  endforeach()
  set_tests_properties(${tests_with_mpi} PROPERTIES TIMEOUT 600 RUN_SERIAL ON LABELS mpi
      ENVIRONMENT "MPIRUN=${mpirun};RISKMIN=$<TARGET_FILE:riskmin_cli>;PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/cli")
endif()

option(RISKMIN_FUZZ "Build the libFuzzer programs; see scripts/fuzz" OFF)
if(RISKMIN_FUZZ)
  foreach(target reader model)
    add_executable(fuzz_${target} fuzz/main.cpp fuzz/targets.cpp)
    riskmin_own_target(fuzz_${target})
    target_compile_definitions(fuzz_${target} PRIVATE RISKMIN_FUZZ_TARGET=${target})
    target_link_options(fuzz_${target} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(fuzz_${target} PRIVATE riskmin)
  endforeach()
endif()
