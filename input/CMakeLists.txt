find_package(nlohmann_json REQUIRED)

lull_library(lull_input)
lull_compile_together(lull_input input *.cpp)
target_link_libraries(lull_input PUBLIC lull_storage nlohmann_json::nlohmann_json)
