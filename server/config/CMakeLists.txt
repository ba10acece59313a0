lull_library(lull_config)
lull_compile_together(lull_config config *.cpp)
target_link_libraries(lull_config PUBLIC lull_input)
