find_package(Boost 1.81 CONFIG REQUIRED COMPONENTS iostreams)
find_package(CLI11 REQUIRED)
find_package(OpenSSL REQUIRED)
pkg_check_modules(HTTPLIB REQUIRED IMPORTED_TARGET cpp-httplib)

file(GLOB_RECURSE replay_sources CONFIGURE_DEPENDS replay/*.cpp)
add_library(lull_replay STATIC ${replay_sources})
lull_precompile(lull_replay)
target_link_libraries(lull_replay PUBLIC lull_server PRIVATE Boost::iostreams)

file(GLOB cli_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(lull ${cli_sources})
lull_compile_together(lull cli cli/*.cpp)
target_link_libraries(lull PRIVATE lull_replay CLI11::CLI11 PkgConfig::HTTPLIB OpenSSL::SSL)

add_subdirectory(benchmarks)
