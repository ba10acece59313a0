file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(lull_unit ${unit_sources})
target_compile_options(lull_unit PRIVATE -O0)
target_link_libraries(lull_unit PRIVATE lull_replay)
add_test(NAME unit COMMAND lull_unit)

add_subdirectory(sim)

if(LULL_FUZZ)
  add_subdirectory(fuzz)
endif()
