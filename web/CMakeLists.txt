lull_library(lull_web)
target_link_libraries(lull_web PUBLIC lull_storage)
