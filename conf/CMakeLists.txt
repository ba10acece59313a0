# What `cmake --install` and `cpack` install.
include(GNUInstallDirs)

set(man_page ${PROJECT_BINARY_DIR}/lull.1.gz)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/docs/lull.1)
execute_process(COMMAND gzip -9n INPUT_FILE ${PROJECT_SOURCE_DIR}/docs/lull.1 OUTPUT_FILE ${man_page}
                COMMAND_ERROR_IS_FATAL ANY)

install(TARGETS lull)
install(FILES ${man_page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES lull.service lull-attach@.service DESTINATION lib/systemd/system)
install(DIRECTORY ./ DESTINATION ${CMAKE_INSTALL_DATADIR}/lull/conf FILES_MATCHING PATTERN *.json PATTERN *.yml)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ TYPE DOC PATTERN lull.1 EXCLUDE)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The lull project")
set(CPACK_PACKAGE_DESCRIPTION
    "lull serves one volume over NBD from a stripe, a mirror, a pool or disks with parity.\n"
    "It has an admin API, Prometheus metrics and a dashboard.")
string(JOIN "" CPACK_PACKAGE_DESCRIPTION ${CPACK_PACKAGE_DESCRIPTION})
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "kmod, procps")  # the units run modprobe and kill
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "nbd-client, smartmontools, curl, jq")
include(CPack)
