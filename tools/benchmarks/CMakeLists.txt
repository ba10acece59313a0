find_package(OpenSSL REQUIRED)

add_executable(nbdload nbdload.cpp)
target_link_libraries(nbdload PRIVATE OpenSSL::SSL)
