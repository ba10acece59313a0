// The volume as clients see it. The simulator has crashes; this has what it does not draw.
#include "storage/base/random.h"
#include "storage/base/sync.h"
#include "storage/policy/layout.h"
#include "storage/policy/power.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

using Kind = DiskOp::Kind;
using std::chrono::seconds;

// Writes and zeroes of any alignment, against a flat array.
void check_random_bytes(VolumeRig& rig, uint64_t seed) {
  Random random(seed);
  std::string expected(300 * kKiB, '\0');
  for (int step = 0; step < 150; ++step) {
    const uint64_t offset = random.below(expected.size());
    const uint64_t length =
        std::min(random.between(1, random.chance(0.2) ? 90'000 : 700), expected.size() - offset);
    const char letter = random.chance(0.3) ? '\0' : static_cast<char>('a' + random.below(26));
    expected.replace(offset, length, length, letter);
    const Request zero{.kind = Request::Kind::zero,
                       .offset = {offset},
                       .length = length,
                       .keep_allocated = random.chance(0.5)};
    REQUIRE((letter == '\0' ? rig.perform(zero) : rig.write(offset, std::string(length, letter))) ==
            Error::none);
    if (step % 50 != 49) continue;
    REQUIRE((rig.read(0, expected.size()) == expected));
    rig.kill();
    rig.open();
  }
  rig.finish(rig.admin().drain());
  CHECK((rig.read(0, expected.size()) == expected));
}

TEST_CASE("every layout takes requests of any alignment") {
  for (const LayoutEntry& layout : builtin_policies().layouts) {
    CAPTURE(layout.name);
    VolumeRig rig(layout.name, 4, 4 * kMiB);
    rig.settings.extent_bytes = 32 * kKiB;
    rig.start();
    check_random_bytes(rig, 1);
  }
}

TEST_CASE("a layout that answers nonsense loses nothing") {
  struct Rogue final : LayoutPolicy {
    LayoutShape shape(size_t /*disks*/) const override { return {.copies = 2, .elastic = true}; }
    uint64_t capacity(std::span<const DiskRoom> disks) const override { return disks[0].slots; }
    Homes place(const VolumeView& /*view*/, ExtentId /*extent*/) override {
      return {DiskId(0), DiskId(0), DiskId(99)};
    }
    std::optional<DiskId> log_for(const VolumeView& /*view*/, DiskId /*home*/, uint64_t /*bytes*/) override {
      return DiskId(0);
    }
    std::vector<Move> plan_moves(const VolumeView& /*view*/) override {
      return {{ExtentId(0), DiskId(1), DiskId(0)}, {ExtentId(1), DiskId(7), DiskId(9)}};
    }
  };
  VolumeRig rig("rogue", 3, 4 * kMiB);
  rig.registry.layouts.push_back({{.name = "rogue"}, [](const Params&) -> std::unique_ptr<LayoutPolicy> {
                                    return std::make_unique<Rogue>();
                                  }});
  rig.settings.extent_bytes = 32 * kKiB;
  rig.start();
  check_random_bytes(rig, 2);
  REQUIRE(rig.write(0, "kept") == Error::none);
  const std::string before = rig.read(0, 300 * kKiB);
  rig.disks[0]->dead = true;
  CHECK((rig.read(0, 300 * kKiB) == before));
}

TEST_CASE("a range past the end is refused, also one that wraps around") {
  VolumeRig rig("stripe", 1);
  rig.start();
  CHECK(rig.write(rig.volume->size_bytes() - 1, "ab") == Error::invalid);
  CHECK(rig.write(UINT64_MAX, "ab") == Error::invalid);
  CHECK(rig.write(rig.volume->size_bytes() - 2, "ab") == Error::none);
}

TEST_CASE("gonbdserver 9: when one disk of a stripe fails its flush, so does FLUSH, now and later") {
  VolumeRig rig("stripe", 2);
  rig.start();
  REQUIRE(rig.write(0, std::string(2 * kMiB, 'x')) == Error::none);
  rig.disks[1]->fails_flush = true;
  CHECK(rig.flush() == Error::io);
  rig.disks[1]->fails_flush = false;
  CHECK(rig.flush() == Error::io);
  CHECK(mentions(rig.admin().status().problem, "disk b"));
  CHECK(rig.read(0, 1) == "x");
}

TEST_CASE("bcachefs-tools 813: FLUSH reaches only disks with unflushed writes") {
  VolumeRig rig("stripe", 3);
  rig.start();
  REQUIRE(rig.write(0, std::string(3 * kMiB, 'x')) == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.forget_io();
  REQUIRE(rig.write(kMiB, "y") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  REQUIRE(rig.flush() == Error::none);
  CHECK(rig.disks[0]->seen.empty());
  CHECK(rig.disks[1]->count(Kind::flush) == 1);
  CHECK(rig.disks[2]->seen.empty());
}

TEST_CASE("zfs 14362: a read across sleeping disks takes one spin-up") {
  VolumeRig rig("stripe", 4);
  rig.start();
  REQUIRE(rig.write(0, std::string(4 * kMiB, 'x')) == Error::none);
  for (const char* disk : {"a", "b", "c", "d"}) rig.admin().pin_speed(disk, Speed::standby);
  rig.wait(seconds(30));
  const Time start = rig.loop.now();
  CHECK((rig.read(0, 4 * kMiB) == std::string(4 * kMiB, 'x')));
  CHECK(to_seconds(rig.loop.now() - start) == doctest::Approx(11).epsilon(0.02));
}

TEST_CASE("zfs 18082: an idle day with a client attached causes no disk I/O") {
  for (const LayoutEntry& layout : builtin_policies().layouts) {
    CAPTURE(layout.name);
    VolumeRig rig(layout.name, 2);
    rig.start();
    REQUIRE(rig.write(0, "x") == Error::none);
    rig.wait(seconds(120));
    REQUIRE(rig.flush() == Error::none);
    rig.forget_io();
    for (int hour = 0; hour < 24; ++hour) {
      rig.wait(seconds(3600));
      REQUIRE(rig.flush() == Error::none);
    }
    CHECK(rig.disks[0]->seen.empty());
    CHECK(rig.disks[1]->seen.empty());
  }
}

TEST_CASE("a mirror reads from its awake disk, and a stop leaves the other asleep") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, "x") == Error::none);
  rig.admin().pin_speed("a", Speed::standby);
  rig.wait(seconds(10));
  rig.forget_io();
  for (int i = 0; i < 4; ++i) CHECK(rig.read(0, 1) == "x");
  rig.stop();
  CHECK(rig.disks[0]->seen.empty());
}

TEST_CASE("a volume that holds an image of a lull disk, log and all, takes nothing from it") {
  VolumeRig inner("rotate", 1, 4 * kMiB);
  inner.start();
  REQUIRE(inner.write(0, "inner") == Error::none);
  std::string image(4 * kMiB, '\0');
  inner.disks[0]->memory.read({}, std::as_writable_bytes(std::span(image)));

  Params params;
  params.set("transform", std::string("off"));
  VolumeRig rig("rotate", 1, 64 * kMiB, params);
  rig.start();  // with the same seed, so even its identities are the same
  for (int round = 0; round < 6; ++round) {
    REQUIRE(rig.write(kMiB, image) == Error::none);
    rig.kill();
    rig.open();
    REQUIRE(rig.read(0, 5) == std::string(5, '\0'));
    REQUIRE((rig.read(kMiB, image.size()) == image));
  }
}

TEST_CASE("recovery reads a log once and in sequence, and a clean start does not read it") {
  Params params;
  params.set("transform", std::string("off"));
  VolumeRig rig("rotate", 1, 256 * kMiB, params);
  rig.start();
  for (uint64_t i = 0; i < 24; ++i) REQUIRE(rig.write(i * kMiB, std::string(kMiB, 'x')) == Error::none);
  const auto reads_of_log = [&] {
    std::vector<DiskOp> reads;
    for (const DiskOp& op : rig.disks[0]->seen) {
      if (op.kind == Kind::read && op.offset.bytes > 12 * kMiB && op.offset.bytes < 64 * kMiB)
        reads.push_back(op);
    }
    return reads;
  };

  rig.kill();
  rig.forget_io();
  rig.open();
  const std::vector<DiskOp> reads = reads_of_log();
  REQUIRE(reads.size() > 2);
  for (size_t i = 1; i < reads.size(); ++i)
    CHECK(reads[i].offset == reads[i - 1].offset + reads[i - 1].length);

  rig.stop();
  rig.forget_io();
  rig.open();
  CHECK(reads_of_log().empty());
  CHECK(rig.admin().status().disks[0].log_bytes == 24 * kMiB);
}

TEST_CASE("a pool that is written all over at once has room, though its SSD has records on their way") {
  for (const char* placement : {"avoid-host", "random"}) {
    Params params;
    params.set("hosts", 3.0);
    params.set("placement", std::string(placement));
    VolumeRig rig("pool", 4, 24 * kMiB, params);
    rig.log_disks = 1;
    rig.settings.extent_bytes = kMiB;
    rig.settings.dispatch = {"bid-hybrid"};
    rig.start();
    std::deque<Request> requests;
    std::vector<Task<Error>> writes;
    for (uint64_t offset = 0; offset < rig.volume->size_bytes(); offset += kMiB)
      writes.push_back(rig.volume->perform(requests.emplace_back(write_request(offset, "x"))));
    CHECK(rig.loop.run(all(std::move(writes))) == Error::none);
  }
}

TEST_CASE("rotate: duty goes round, and `transform` says where new extents live") {
  for (const std::string transform : {"basic", "enhanced"}) {
    Params params;
    params.set("transform", transform);
    params.set("seal_bytes", double{kMiB});
    VolumeRig rig("rotate", 4, 64 * kMiB, params);
    rig.start();
    for (size_t turn = 0; turn < 8; ++turn) {
      const uint64_t used_before = rig.admin().status().disks[turn % 4].used_bytes;
      REQUIRE(rig.write(turn * kMiB, std::string(kMiB, 'x')) == Error::none);
      const DiskStatus duty = rig.admin().status().disks[turn % 4];
      CHECK(duty.stage == Stage::log);
      if (turn > 0) CHECK((duty.used_bytes > used_before) == (transform == "basic"));
    }
    rig.wait(seconds(10));
    for (const DiskStatus& disk : rig.admin().status().disks) CHECK(disk.log_bytes == 0);
  }
}

}  // namespace
}  // namespace lull
