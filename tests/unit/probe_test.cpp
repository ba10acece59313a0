#include "storage/disk/probe.h"

#include <doctest/doctest.h>
#include <fcntl.h>

#include "storage/base/loop.h"
#include "storage/disk/descriptor.h"
#include "storage/disk/memory_disk.h"
#include "storage/disk/run_program.h"
#include "tests/unit/scratch_folder.h"

namespace lull {
namespace {

constexpr uint64_t kSizeBytes = 16 * kMiB;

// Both ways of probing must agree.
std::string probe_after(const std::string& script) {
  const ScratchFolder folder;
  const std::string prelude =
      "PATH=$PATH:/usr/sbin:/sbin; truncate -s 16M disk; "
      "put() { printf \"$2\" | dd of=disk bs=1 seek=$1 conv=notrunc; }; ";
  REQUIRE(run_program({"sh", "-ec", prelude + script}, folder.path(), std::chrono::seconds(60)) == "");
  const Descriptor file(::open((folder / "disk").c_str(), O_RDWR | O_CLOEXEC));
  const auto contents = probe_contents(file.get());

  MemoryDisk disk({.size_bytes = kSizeBytes});
  const std::string bytes = folder.read("disk");
  disk.write({}, std::as_bytes(std::span(bytes)));
  CHECK(Loop().run(probe_contents(disk)) == contents);
  return contents.value_or("nothing");
}

TEST_CASE("probe: names what a disk holds") {
  CHECK(probe_after("true") == "nothing");
  CHECK(probe_after("put 0 'some text'") == "nothing");
  CHECK(probe_after("mke2fs -q -t ext4 disk") == "a file system (ext4)");
  CHECK(probe_after("mkswap disk") == "swap space");
  CHECK(probe_after(R"(put 450 '\203\0\0\0\0\10\0\0\0\10'; put 510 '\125\252')") ==
        "a partition table (dos)");
  CHECK(probe_after(R"(put 0 'LUKS\272\276\0\1')") == "an encrypted volume (crypto_LUKS)");
}

TEST_CASE("probe: finds a RAID member by the superblock at its end, under a file system") {
  CHECK(probe_after(
            R"(mke2fs -q -t ext4 disk 15M; put $((16 * 1048576 - 65536)) '\374\116\53\251\0\0\0\0\132'; )"
            R"(put $((16 * 1048576 - 65536 + 32)) '\0\70')") == "a RAID member (linux_raid_member)");
}

}  // namespace
}  // namespace lull
