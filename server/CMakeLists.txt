find_package(Boost 1.81 CONFIG REQUIRED)
find_package(OpenSSL REQUIRED)
pkg_check_modules(ATTACH_LIBS REQUIRED IMPORTED_TARGET libnbd libnl-genl-3.0)
pkg_check_modules(HTTPLIB REQUIRED IMPORTED_TARGET cpp-httplib)

add_subdirectory(config)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/server/config/[^/]*$")
add_library(lull_server STATIC ${sources})
lull_precompile(lull_server)
lull_compile_together(lull_server care care/*.cpp)
target_link_libraries(lull_server
  PUBLIC lull_config lull_policies lull_web
  PRIVATE Boost::headers OpenSSL::SSL PkgConfig::ATTACH_LIBS PkgConfig::HTTPLIB Threads::Threads)
