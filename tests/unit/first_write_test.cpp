// First writes to drives that cannot zero a range, and that are full of old data.
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

constexpr uint64_t kWriteBytes = 132 * kKiB;  // so that writes end within granules

struct FirstWriteRig : VolumeRig {
  FirstWriteRig() : VolumeRig("mirror", 0) {
    const std::vector<std::byte> old(32 * kMiB, std::byte{'?'});
    while (disks.size() < 2) {
      disks.push_back(std::make_shared<TappedDisk>(old.size(), false));
      disks.back()->memory.write({}, old);
    }
    start();
    forget_io();
  }

  Task<> write_on(uint64_t& next, uint64_t end) {
    while (next < end) {
      Request request{.kind = Request::Kind::write,
                      .offset = {std::exchange(next, next + kWriteBytes)},
                      .length = kWriteBytes,
                      .data = Buffer::allocate(kWriteBytes)};
      std::ranges::fill(request.data.bytes(), std::byte{'n'});
      const Error error = co_await volume->perform(request);
      CHECK(error == Error::none);
    }
  }
  void write_in_order(uint64_t bytes, size_t depth) {
    uint64_t next = 0;
    std::vector<Task<>> writers;
    while (writers.size() < depth) writers.push_back(write_on(next, bytes));
    for (Task<>& writer : writers) loop.run(std::move(writer));
  }
  void check_after_a_kill(uint64_t written_bytes) {
    kill();
    open();
    const std::string content = read(0, written_bytes + kMiB);
    CHECK(content.find_first_not_of('n') == written_bytes);
    CHECK(content.find_first_not_of('\0', written_bytes) == std::string::npos);
  }
};

}  // namespace

TEST_CASE_FIXTURE(FirstWriteRig, "first writes: those of a deep queue take the place of zeros") {
  write_in_order(100 * kWriteBytes, 50);
  for (const auto& disk : disks) CHECK(disk->bytes(DiskOp::Kind::zero) < kWriteBytes);
  check_after_a_kill(100 * kWriteBytes);
}

TEST_CASE_FIXTURE(FirstWriteRig, "first writes: a run at depth 1 is zeroed ahead, and so seldom commits") {
  write_in_order(100 * kWriteBytes, 1);
  CHECK(disks[0]->count(DiskOp::Kind::flush) < 30);
  check_after_a_kill(100 * kWriteBytes);
}

}  // namespace lull
