include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/riskmin)

install(TARGETS riskmin EXPORT riskmin-targets)
install(DIRECTORY include/riskmin TYPE INCLUDE)
install(EXPORT riskmin-targets NAMESPACE riskmin:: DESTINATION ${package_dir})
write_basic_package_version_file(riskmin-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/riskmin-config.cmake ${PROJECT_BINARY_DIR}/riskmin-config-version.cmake
        DESTINATION ${package_dir})
if(RISKMIN_BUILD_CLI)
  install(TARGETS riskmin_cli)
endif()
