file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(lull_unit ${unit_sources})
target_compile_options(lull_unit PRIVATE -O0)
target_link_libraries(lull_unit PRIVATE lull_replay)
if(LULL_SANITIZE)
  add_test(NAME unit COMMAND lull_unit --test-suite-exclude=slow)  # those take seconds optimised, and minutes here
else()
  add_test(NAME unit COMMAND lull_unit)
endif()

add_subdirectory(sim)

if(LULL_FUZZ)
  add_subdirectory(fuzz)
endif()
