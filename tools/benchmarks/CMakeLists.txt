find_package(OpenSSL REQUIRED)

add_executable(nbdload nbdload.cpp)
target_link_libraries(nbdload PRIVATE OpenSSL::SSL)

file(GLOB pool_driver_sources CONFIGURE_DEPENDS pool_driver/*.cpp)
add_executable(lull_pool_driver ${pool_driver_sources})
target_link_libraries(lull_pool_driver PRIVATE lull_replay)
