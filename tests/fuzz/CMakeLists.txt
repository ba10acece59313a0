# Each NAME_fuzzer.cpp is a libFuzzer program, and a brief seeded run of it is the test fuzz_NAME.
# NAME.dict and the folder NAME_seeds are used if they exist.
set(LULL_FUZZ_RUNS 20000 CACHE STRING "Inputs that each fuzzer tries as a test")

add_custom_target(lull_fuzzers)
file(GLOB fuzzer_sources CONFIGURE_DEPENDS *_fuzzer.cpp)
foreach(source ${fuzzer_sources})
  get_filename_component(fuzzer ${source} NAME_WE)
  string(REGEX REPLACE "_fuzzer$" "" name ${fuzzer})
  add_executable(${fuzzer} ${source})
  target_link_options(${fuzzer} PRIVATE -fsanitize=fuzzer)
  target_link_libraries(${fuzzer} PRIVATE lull_server $<TARGET_NAME_IF_EXISTS:lull_replay>)
  add_dependencies(lull_fuzzers ${fuzzer})

  # libFuzzer adds to the first folder that it is given, so that one is in the build folder.
  set(arguments ${CMAKE_CURRENT_BINARY_DIR}/${name}_corpus)
  file(MAKE_DIRECTORY ${arguments})
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${name}_seeds)
    list(APPEND arguments ${CMAKE_CURRENT_SOURCE_DIR}/${name}_seeds)
  endif()
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict)
    list(APPEND arguments -dict=${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict)
  endif()
  add_test(NAME fuzz_${name} COMMAND ${fuzzer} -seed=1 -runs=${LULL_FUZZ_RUNS} -max_total_time=30 ${arguments})
endforeach()
