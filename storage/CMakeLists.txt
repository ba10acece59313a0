find_package(absl REQUIRED)
find_package(fmt REQUIRED)
pkg_check_modules(STORAGE_LIBS REQUIRED IMPORTED_TARGET libxxhash liburing blkid libnbd)

lull_library(lull_storage)
target_link_libraries(lull_storage
  PUBLIC fmt::fmt absl::inlined_vector absl::btree absl::flat_hash_map
  PRIVATE PkgConfig::STORAGE_LIBS Threads::Threads)
