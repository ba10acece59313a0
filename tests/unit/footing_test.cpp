#include "storage/disk/footing.h"

#include <doctest/doctest.h>

#include "server/daemon/fitness.h"
#include "tests/unit/scratch_folder.h"

namespace lull {
namespace {

using Names = std::set<std::string>;

// Two SCSI disks with partitions, and a device-mapper device over one partition of each.
struct Sysfs : ScratchFolder {
  Sysfs() {
    for (const std::string disk : {"sda", "sdb"}) {
      write(disk + "/device/scsi_disk/0:0:0:0/cache_type", "write back\n");
      write(disk + "/queue/write_cache", "write back\n");
      write(disk + "/queue/zoned", "none\n");
      for (const char* part : {"/p1", "/p2"}) write(disk + part + "/partition", "1\n");
      std::filesystem::create_directories(path() / "dm-0/slaves");
      std::filesystem::create_directory_symlink(path() / disk / "p1", path() / "dm-0/slaves" / disk);
    }
  }

  Footing of(const std::string& device) const { return find_device_footing(path() / device); }
  std::vector<std::string> judge(const std::string& a, const std::string& b, size_t copies = 2) const {
    return judge_fitness({{.name = "a", .footing = of(a)}, {.name = "b", .footing = of(b)}}, copies);
  }
};

TEST_CASE("footing: partitions and stacked devices lead to the drives under them") {
  const Sysfs sysfs;
  CHECK(sysfs.of("sda/p2").drives == Names{"sda"});
  CHECK(sysfs.of("dm-0").drives == Names{"sda", "sdb"});
  CHECK(sysfs.judge("sda/p1", "sdb/p1").empty());
  CHECK(sysfs.judge("sda/p1", "sda/p2", 1).empty());
  for (const char* other : {"sda/p1", "dm-0"}) {
    const std::vector<std::string> warnings = sysfs.judge("sda/p2", other);
    REQUIRE(warnings.size() == 1);
    CHECK(warnings[0].starts_with(R"(disks "a" and "b" are on one drive (sda))"));
  }
}

TEST_CASE("footing: dropped flushes are found at any depth, but only where a cache may hide") {
  const Sysfs sysfs;
  for (const std::string device : {"sdb", "nvme0n1"})
    sysfs.write(device + "/queue/write_cache", "write through\n");
  CHECK(sysfs.of("dm-0").unflushed == Names{"sdb"});
  CHECK(sysfs.of("nvme0n1").unflushed.empty());
}

TEST_CASE("footing: a host-managed drive is refused, unless a layer above hides its zones") {
  const Sysfs sysfs;
  sysfs.write("sdb/queue/zoned", "host-managed\n");
  CHECK_THROWS_WITH(sysfs.judge("sda", "sdb"), doctest::Contains(R"(disk "b" is a host-managed)"));
  CHECK_FALSE(sysfs.of("dm-0").host_managed);
  sysfs.write("sdb/queue/zoned", "host-aware\n");
  CHECK(sysfs.judge("sda", "sdb").empty());
}

}  // namespace
}  // namespace lull
