file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "main[.]cpp$")
add_library(lull_simulator OBJECT ${sources})
set_target_properties(lull_simulator PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(lull_simulator PUBLIC -O1 PRIVATE -ftree-vectorize $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
target_link_libraries(lull_simulator PUBLIC lull_policies)

# Runs the very libraries that the server is linked from.
add_executable(lull_sim main.cpp)
target_link_libraries(lull_sim PRIVATE lull_simulator)
add_test(NAME sim COMMAND lull_sim)

# The engine's files that have a planted bug are compiled again, and the linker takes these before the libraries'.
if(NOT LULL_SANITIZE)
  add_executable(lull_sim_planted planted_main.cpp)
  file(GLOB engine_sources ${PROJECT_SOURCE_DIR}/storage/*/*.cpp)
  foreach(source ${engine_sources})
    file(STRINGS ${source} bugs REGEX "planted[(]")
    if(bugs)
      target_sources(lull_sim_planted PRIVATE ${source})
    endif()
  endforeach()
  target_compile_definitions(lull_sim_planted PRIVATE LULL_PLANT_BUGS)
  # At -O1, GCC 12 loses track of which optionals are set. The libraries keep the warning.
  target_compile_options(lull_sim_planted PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  target_link_libraries(lull_sim_planted PRIVATE lull_simulator)
  add_test(NAME sim_planted COMMAND lull_sim_planted)
endif()
