riskmin_require(Python python3-dev 3.11 COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
                OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE nanobind_ROOT)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS core/*.cpp)
nanobind_add_module(_core NB_SUPPRESS_WARNINGS ${sources})
set_target_properties(nanobind-static PROPERTIES UNITY_BUILD OFF)
riskmin_own_target(_core)
target_link_libraries(_core PRIVATE riskmin)

if(SKBUILD)
  install(TARGETS _core LIBRARY DESTINATION riskmin)
  install(TARGETS riskmin_cli RUNTIME DESTINATION riskmin_command)
endif()
