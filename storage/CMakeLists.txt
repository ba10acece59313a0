find_package(absl REQUIRED)
find_package(fmt REQUIRED)
pkg_check_modules(STORAGE_LIBS REQUIRED IMPORTED_TARGET libxxhash liburing blkid libnbd)

lull_library(lull_storage)
# The engine's parts all include each other's headers, so each folder is compiled as one file.
set_target_properties(lull_storage PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
foreach(folder copy format io log member power start table volume)
  file(GLOB sources ${folder}/*.cpp)
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${folder})
endforeach()
target_compile_options(lull_storage PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
target_link_libraries(lull_storage
  PUBLIC fmt::fmt absl::inlined_vector absl::btree absl::flat_hash_map
  PRIVATE PkgConfig::STORAGE_LIBS Threads::Threads)
