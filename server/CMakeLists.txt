find_package(Boost 1.81 REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(spdlog REQUIRED)

lull_library(lull_server)
lull_compile_together(lull_server config config/*.cpp)
target_link_libraries(lull_server
  PUBLIC lull_policies lull_web
  PRIVATE Boost::headers OpenSSL::SSL spdlog::spdlog Threads::Threads)
