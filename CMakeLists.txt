cmake_minimum_required(VERSION 3.25)
project(lull VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "NBD server that keeps hard disks sequential when busy and asleep when not")

option(LULL_TESTS "Build the tests" ON)
option(LULL_WERROR "Treat warnings as errors, as tools/test does" OFF)
option(LULL_FUZZ "Build the libFuzzer targets; needs clang" OFF)
set(LULL_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR})
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()

# Designated initialisers leave the other fields at their defaults on purpose.
add_compile_options(-Wall -Wextra $<$<BOOL:${LULL_WERROR}>:-Werror> -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  add_compile_options(-Wno-deprecated-declarations)  # set off inside libstdc++ 12
endif()
if(LULL_SANITIZE)
  add_compile_options(-fsanitize=${LULL_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${LULL_SANITIZE})
endif()
if(LULL_SANITIZE MATCHES address AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  add_compile_definitions(__SANITIZE_ADDRESS__=1)  # as GCC does; our pools then stop recycling
endif()
if(LULL_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()
include_directories(${PROJECT_SOURCE_DIR})

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)

# Without optimisation, as in the sanitizer builds, compiling is mostly parsing these.
function(lull_precompile target)
  if(LULL_SANITIZE)
    target_precompile_headers(${target} PRIVATE <algorithm> <chrono> <coroutine> <deque> <functional> <map>
                              <memory> <optional> <set> <span> <string> <variant> <vector> <fmt/format.h>
                              <absl/container/btree_map.h> <absl/container/inlined_vector.h>)
  endif()
endfunction()

# Each folder is one target, made of every source file below it.
function(lull_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  add_library(${name} STATIC ${sources})
  lull_precompile(${name})
endfunction()

# Compiles the files that match as one, and with little optimisation. For code that no NBD request runs
# through and that would otherwise instantiate nlohmann/json again in every file.
function(lull_compile_together target group)
  file(GLOB sources ${ARGN})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
  set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/${target}.dir/Unity/unity_${group}_cxx.cxx
                              PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-Og>)
endfunction()

add_subdirectory(storage)
add_subdirectory(policies)
add_subdirectory(input)
add_subdirectory(web)
add_subdirectory(server)
add_subdirectory(tools)
add_subdirectory(conf)
if(LULL_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
