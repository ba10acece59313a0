find_package(Boost 1.81 CONFIG REQUIRED)
find_package(OpenSSL REQUIRED)
find_file(CHART_JS chart.min.js PATHS /usr/share/javascript/chart.js REQUIRED)

# The files that find_asset() gives, as string literals.
file(GLOB_RECURSE assets CONFIGURE_DEPENDS *.html *.css *.js *.svg api/*.json)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${assets})
set(table "")
foreach(asset ${assets} ${CHART_JS})
  if(asset STREQUAL CHART_JS)
    set(name dashboard/chart.js)
  else()
    cmake_path(RELATIVE_PATH asset OUTPUT_VARIABLE name)
  endif()
  file(SIZE ${asset} size)
  file(READ ${asset} bytes HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${bytes}")
  string(APPEND table "{\"${name}\", {\"${bytes}\", ${size}}},\n")
endforeach()
file(GENERATE OUTPUT assets.inc CONTENT "${table}")

lull_library(lull_web)
lull_compile_together(lull_web api api/*.cpp admin_server.cpp engine_caller.cpp metrics.cpp)
set_source_files_properties(assets.cpp PROPERTIES INCLUDE_DIRECTORIES ${CMAKE_CURRENT_BINARY_DIR})
set_source_files_properties(version.cpp PROPERTIES COMPILE_DEFINITIONS LULL_VERSION="${PROJECT_VERSION}")
target_link_libraries(lull_web
  PUBLIC lull_input
  PRIVATE Boost::headers OpenSSL::SSL Threads::Threads)
