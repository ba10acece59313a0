// The layout `parity`: its arithmetic, its room, and which disks a request uses.
#include "storage/redundancy/parity_code.h"
#include "tests/unit/parity_rig.h"

namespace lull {

TEST_CASE("parity: any two shares of a row follow from the rest, and three do not") {
  constexpr Range kRange{8192, 8192 + 1536};
  Random random(1);
  for (int round = 0; round < 200; ++round) {
    std::vector<Share> shares{{.lane = 1, .data = Buffer::zeroed(kRange.length())},
                              {.lane = 2, .data = Buffer::zeroed(kRange.length())}};
    for (auto column = static_cast<uint32_t>(random.below(50)); column < 255;
         column += random.between(1, 90)) {
      const Buffer data = Buffer::allocate(kRange.length());
      for (std::byte& byte : data.bytes()) byte = static_cast<std::byte>(random.next());
      for (size_t parity = 0; parity < 2; ++parity)
        add_to_parity(parity + 1, column, data, shares[parity].data);
      shares.push_back({.column = column, .data = data});
    }
    random.shuffle(shares);
    std::vector<std::vector<std::byte>> right;
    right.reserve(shares.size());
    for (const Share& share : shares)
      right.emplace_back(share.data.bytes().begin(), share.data.bytes().end());

    const Range last_sector{kRange.to - 512, kRange.to};
    for (size_t i = 0; i < 3; ++i) {
      shares[i].unknown = Ranges(i < 2 ? kRange : last_sector);
      if (i < 2) shares[i].data.clear();
    }
    CHECK(solve(shares, kRange) == Ranges(last_sector));
    for (size_t i = 0; i < shares.size(); ++i)
      CHECK(std::ranges::equal(shares[i].data.bytes().first(1024), std::span(right[i]).first(1024)));
  }
}

TEST_CASE("parity: the second parity weights column c by 2 to the c, as the format says") {
  const Buffer data = Buffer::zeroed(512);
  data.data()[0] = std::byte{1};
  for (const auto& [column, weight] : {std::pair(0U, 1), {3U, 8}, {8U, 0x1d}}) {
    const Buffer parity = Buffer::zeroed(512);
    add_to_parity(2, column, data, parity);
    CHECK(std::to_integer<int>(parity.data()[0]) == weight);
  }
}

TEST_CASE("parity: disks of mixed sizes give their total less the largest") {
  constexpr uint64_t kTB = 1'000'000'000'000;
  for (const auto& [parities, terabytes] : {std::pair(1, 26), {2, 18}}) {
    VolumeRig rig("parity", 0);
    rig.settings.layout.params.set("parities", static_cast<double>(parities));
    for (const uint64_t size : {8, 12, 4, 8, 4, 2})
      rig.disks.push_back(std::make_shared<TappedDisk>(size * kTB));
    const uint64_t size = plan_volume(rig.registry, rig.settings, rig.all_found());
    CHECK(size <= terabytes * kTB);
    CHECK(size >= terabytes * kTB / 100 * 99);
  }
}

TEST_CASE("a pool of 6, 6, 4, 4 and 4 TB holds 12") {
  constexpr uint64_t kTB = 1'000'000'000'000;
  VolumeRig rig("pool", 0);
  for (const uint64_t size : {6, 6, 4, 4, 4}) rig.disks.push_back(std::make_shared<TappedDisk>(size * kTB));
  CHECK(plan_volume(rig.registry, rig.settings, rig.all_found()) >= 12 * kTB / 100 * 99);
}

TEST_CASE("parity: a read uses one disk, a write none, and a replay its own and the parity") {
  ParityRig rig(3, 1, 2);
  rig.stop();
  std::vector<FoundDisk> found = rig.all_found();
  for (FoundDisk& disk : found) disk.settings.read_cache_bytes = 0;
  rig.volume = rig.loop.run(Volume::open(rig.environment(), rig.settings, found));
  rig.forget_io();
  CHECK(rig.has_file(1));
  CHECK(rig.disks_used(DiskOp::Kind::read) == "b");

  for (const char* name : {"a", "b", "c", "d"}) rig.admin().pin_speed(name, Speed::standby);
  rig.wait(std::chrono::minutes(1));
  rig.forget_io();
  rig.files[1].replace(700, 5, "hello");
  CHECK(rig.write(rig.share_bytes + 700, "hello") == Error::none);
  CHECK(rig.flush() == Error::none);
  rig.wait(std::chrono::minutes(10));
  CHECK(rig.disks_used(DiskOp::Kind::write).empty());
  rig.drain();
  CHECK(rig.disks_used(DiskOp::Kind::write) == "bd");
  CHECK(rig.disks_used(DiskOp::Kind::read) == "bd");
  rig.restart_without({1, 4});
  CHECK(rig.has_all_files());
}

TEST_CASE("parity: long trims and zeroes leave little in the logs for other writes to wait behind") {
  for (const bool is_trim : {true, false}) {
    VolumeRig rig("parity", 3, 512 * kMiB);
    rig.start();
    rig.volume->assume_full();
    CHECK(rig.perform({.kind = Request::Kind::zero, .length = 128 * kMiB, .is_trim = is_trim}) ==
          Error::none);
    CHECK((rig.admin().status().put_off_trim_bytes > 64 * kMiB) == is_trim);
    CHECK(rig.read(100 * kMiB, 2) == std::string(2, 0));
    rig.forget_io();
    rig.finish(rig.admin().drain());
    CHECK(rig.disks[2]->bytes(DiskOp::Kind::read) < 64 * kMiB);
    rig.wait(std::chrono::minutes(2));
    CHECK(rig.admin().status().put_off_trim_bytes == 0);
  }
}

TEST_CASE("parity: a larger disk counts in full once the parity disk is as large, and a disk can leave") {
  ParityRig rig(2, 1);
  const uint64_t first_size = rig.volume->size_bytes();
  rig.disks.push_back(std::make_shared<TappedDisk>(256 * kMiB));
  rig.loop.run(rig.admin().add_disk(rig.found(3)));
  rig.loop.run(rig.admin().grow(std::nullopt));
  CHECK(rig.volume->size_bytes() == first_size / 2 * 3);
  CHECK_THROWS_WITH_AS(rig.admin().remove_disk("c"), doctest::Contains("holds parity"), Refusal);
  CHECK_THROWS_WITH_AS(rig.admin().remove_disk("a"), doctest::Contains("cannot hold"), Refusal);

  CHECK(rig.replace("c", 256 * kMiB).state == Job::State::done);
  CHECK(rig.finish(rig.admin().remove_disk("a")).state == Job::State::done);
  rig.loop.run(rig.admin().grow(std::nullopt));
  CHECK(rig.volume->size_bytes() > first_size * 2);
  CHECK(rig.write(rig.volume->size_bytes() - 3, "end") == Error::none);
  rig.drain();
  rig.restart_without({0, 2, 3});
  CHECK(rig.has_all_files());
  CHECK(rig.read(rig.volume->size_bytes() - 3, 3) == "end");
}

TEST_CASE("parity: settings that cannot work are refused") {
  VolumeRig rig("parity", 2);
  rig.settings.checksums = false;
  CHECK_THROWS_WITH_AS(rig.create(), doctest::Contains("needs checksums"), Refusal);
  rig.settings.checksums.reset();
  rig.settings.layout.params.set("parities", 2.0);
  CHECK_THROWS_WITH_AS(rig.create(), doctest::Contains("at least 3 disks"), Refusal);
  rig.settings.layout.params.set("parities", 1.0);
  rig.create();
  rig.settings.layout.params.set("parities", 2.0);
  CHECK(mentions(rig.refusal(), "layout.parities"));
}

}  // namespace lull
