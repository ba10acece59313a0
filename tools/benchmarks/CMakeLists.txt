find_package(OpenSSL REQUIRED)

add_executable(nbdload nbdload.cpp)
target_link_libraries(nbdload PRIVATE OpenSSL::SSL)

file(GLOB driver_sources CONFIGURE_DEPENDS driver/*.cpp)
add_executable(lull_driver ${driver_sources})
target_link_libraries(lull_driver PRIVATE lull_replay)
