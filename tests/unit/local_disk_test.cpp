#include <doctest/doctest.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cstring>
#include <thread>

#include "server/reactor.h"
#include "storage/base/random.h"
#include "storage/base/sync.h"
#include "storage/disk/aligned_disk.h"
#include "storage/disk/memory_disk.h"
#include "storage/disk/open_disk.h"
#include "tests/unit/scratch_folder.h"

namespace lull {
namespace {

using Kind = DiskOp::Kind;

constexpr uint64_t kSizeBytes = 4 * kMiB;

// Runs the test on a thread where, as on the threads it starts, one system call fails.
void without_system_call(uint32_t number, uint32_t error, const std::function<void()>& test) {
  std::exception_ptr thrown;
  std::thread([&] {
    std::array<sock_filter, 4> steps = {{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
                                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
                                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
    const sock_fprog program{steps.size(), steps.data()};
    try {
      REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
      REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
      test();
    } catch (...) {
      thrown = std::current_exception();
    }
  }).join();
  if (thrown) std::rethrow_exception(thrown);
}

// Rounds of operations side by side that share sectors but no byte, checked against `expected`.
Task<> exercise(Disk& disk, std::vector<std::byte> expected) {
  Random random(1);
  for (int round = 0; round < 12; ++round) {
    std::vector<DiskOp> ops;
    const uint64_t longest = round % 3 == 0 ? 1200 * kKiB : 3000;
    uint64_t at = random.below(kSizeBytes / 2);
    while (ops.size() < 300 && at + longest < kSizeBytes) {
      DiskOp& op = ops.emplace_back();
      op.kind = random.chance(0.7) ? Kind::write : Kind::zero;
      op.offset.bytes = at;
      op.length = random.between(1, longest);
      std::fill_n(&expected[at], op.length, std::byte{});
      if (op.kind == Kind::write) {
        const Buffer data = Buffer::allocate(op.length);
        std::ranges::fill(data.bytes(), static_cast<std::byte>(random.between(1, 255)));
        std::ranges::copy(data.bytes(), &expected[at]);
        const size_t cut = random.below(op.length);
        op.data.push_back(data.slice(0, cut));
        op.data.push_back(data.slice(cut, op.length - cut));
      }
      at += op.length;
    }
    std::vector<Task<Error>> tasks;
    tasks.reserve(ops.size());
    for (const DiskOp& op : ops) tasks.push_back(disk.perform(op));
    const Error error = co_await all(std::move(tasks));
    REQUIRE(error == Error::none);

    DiskOp read;
    read.offset.bytes = round % 2 == 0 ? 0 : random.below(5000);
    read.length = kSizeBytes - (2 * read.offset.bytes);
    read.data.push_back(Buffer::allocate(read.length));
    const Error read_error = co_await disk.perform(read);
    REQUIRE(read_error == Error::none);
    REQUIRE(std::memcmp(read.data[0].data(), &expected[read.offset.bytes], read.length) == 0);
  }
}

struct Rig {
  ScratchFolder folder;
  Reactor reactor;
  std::vector<std::string> warnings;
  DiskOpener opener{reactor, [this](const std::string& text) { warnings.push_back(text); }};

  Rig() { folder.write("disk", std::string(kSizeBytes, 'o')); }

  LocalDisk open(OpenOptions options = {}, const std::string& name = "disk") {
    return reactor.run(opener.open(folder / name, options));
  }
  Error perform(Disk& disk, const DiskOp& op) { return reactor.run(disk.perform(op)); }
  void exercise_file(bool direct) {
    const LocalDisk local = open({.direct = direct});
    CHECK(local.disk->traits().size_bytes == kSizeBytes);
    CHECK(local.disk->traits().cached == !direct);
    reactor.run(exercise(*local.disk, std::vector(kSizeBytes, std::byte{'o'})));
    CHECK(perform(*local.disk, {.kind = Kind::discard, .offset = {kMiB}, .length = kMiB}) == Error::none);
    CHECK(perform(*local.disk, {.kind = Kind::flush}) == Error::none);
  }
};

// Takes only what a block device takes with direct I/O, and takes its time.
class SectorDisk final : public Disk {
 public:
  SectorDisk(Loop& loop, uint32_t sector_bytes)
      : loop_(loop), memory_({.size_bytes = kSizeBytes, .sector_bytes = sector_bytes}) {}

  DiskTraits traits() const override { return memory_.traits(); }
  Task<Error> perform(const DiskOp& op) override {
    uint64_t bits = op.offset.bytes | op.length;
    for (const Buffer& buffer : op.data) bits |= buffer.size() | reinterpret_cast<uintptr_t>(buffer.data());
    if (bits % traits().sector_bytes != 0) co_return Error::invalid;
    co_await loop_.sleep(Duration(random_.below(1000)));
    co_return co_await memory_.perform(op);
  }

 private:
  Loop& loop_;
  MemoryDisk memory_;
  Random random_{2};
};

TEST_CASE("aligned disk: writes that share a sector all land, with either sector size") {
  for (const uint32_t sector_bytes : {512, 4096}) {
    CAPTURE(sector_bytes);
    Loop loop;
    const auto disk = align_disk(loop, std::make_shared<SectorDisk>(loop, sector_bytes), sector_bytes);
    loop.run(exercise(*disk, std::vector<std::byte>(kSizeBytes)));
  }
}

TEST_CASE("local disk: a file takes any alignment, cached or direct") {
  Rig().exercise_file(false);
  Rig().exercise_file(true);
}

TEST_CASE("local disk: without io_uring, threads do the work, after one warning") {
  without_system_call(SYS_io_uring_setup, EPERM, [] {
    Rig rig;
    rig.exercise_file(false);
    rig.folder.write("disk", std::string(kSizeBytes, 'o'));
    rig.exercise_file(true);
    REQUIRE(rig.warnings.size() == 1);
    CHECK(rig.warnings[0].starts_with("io_uring is not available"));
  });
}

TEST_CASE("local disk: without fallocate, zeros are written and are not called fast") {
  without_system_call(SYS_fallocate, EOPNOTSUPP, [] {
    Rig rig;
    CHECK_FALSE(rig.open().disk->traits().zeroes_fast);
    rig.exercise_file(false);
    Rig().exercise_file(true);
  });
}

TEST_CASE("local disk: a flush that fails is an I/O error, even for lack of space") {
  without_system_call(SYS_fdatasync, ENOSPC, [] {
    Rig rig;
    CHECK(rig.perform(*rig.open().disk, {.kind = Kind::flush}) == Error::io);
  });
}

TEST_CASE("local disk: a file that was cut short fails its reads") {
  Rig rig;
  const LocalDisk local = rig.open();
  std::filesystem::resize_file(rig.folder / "disk", 1000);
  CHECK(rig.perform(*local.disk, {.length = 2000, .data = {Buffer::allocate(2000)}}) == Error::io);
}

TEST_CASE("local disk: a discard gives the space back") {
  Rig rig;
  const LocalDisk local = rig.open();
  REQUIRE(rig.perform(*local.disk, {.kind = Kind::discard, .length = kSizeBytes}) == Error::none);
  struct stat status{};
  REQUIRE(fstat(local.fd, &status) == 0);
  CHECK(status.st_size == kSizeBytes);
  CHECK(status.st_blocks * 512 < kMiB);
}

TEST_CASE("local disk: one holder at a time, and any number of readers") {
  Rig rig;
  const LocalDisk held = rig.open();
  DiskOpener other(rig.reactor, [](const std::string&) {});
  CHECK_THROWS_WITH(rig.reactor.run(other.open(rig.folder / "disk", {})), doctest::Contains("is in use"));
  CHECK(rig.reactor.run(other.open(rig.folder / "disk", {.read_only = true})).disk != nullptr);

  std::filesystem::create_symlink("disk", rig.folder / "link");
  CHECK_THROWS_WITH(rig.open({}, "link"), doctest::Contains("are the same disk"));
  CHECK_THROWS_WITH(rig.open(), doctest::Contains("one of the volume's disks"));
  CHECK_THROWS_WITH(rig.open({.held_as = rig.folder / "another member"}),
                    doctest::Contains("one of the volume's"));

  // Its own member gets it again by any path, however often the disk so opened is thrown away.
  const OpenOptions own{.held_as = rig.folder / "disk"};
  for (const char* name : {"disk", "link", "disk"}) CHECK(rig.open(own, name).disk != nullptr);
  const LocalDisk again = rig.open(own);
  rig.reactor.run(exercise(*again.disk, std::vector(kSizeBytes, std::byte{'o'})));
}

TEST_CASE("local disk: what is not a disk is refused by name") {
  Rig rig;
  REQUIRE(mkfifo((rig.folder / "pipe").c_str(), 0600) == 0);
  CHECK_THROWS_WITH(rig.open({}, "pipe"), doctest::Contains("pipe is neither a block device nor"));
  CHECK_THROWS_WITH(rig.open({}, "absent"), doctest::Contains("absent does not exist"));
  CHECK_THROWS_WITH(create_disk_file(rig.folder / "no/disk", kMiB),
                    doctest::Contains("its folder does not exist"));
  CHECK_THROWS_AS(create_disk_file(rig.folder / "disk", kMiB), Refusal);
  CHECK(rig.folder.read("disk").size() == kSizeBytes);
}

}  // namespace
}  // namespace lull
