// The layout `parity`: its arithmetic, which disks a request uses, and what losses cost.
#include <set>

#include "storage/base/random.h"
#include "storage/redundancy/parity_code.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

std::string noise(uint64_t seed, size_t bytes) {
  Random random(seed);
  std::string text(bytes, 0);
  for (char& letter : text) letter = static_cast<char>(random.next());
  return text;
}

// Each data disk has a file at the start of its first row, so the files share their parity.
struct ParityRig : VolumeRig {
  static constexpr size_t kFileBytes = 256 * kKiB;

  ParityRig(size_t data_disks, size_t parities, size_t ssds = 0)
      : VolumeRig("parity", data_disks + parities + ssds) {
    settings.layout.params.set("parities", static_cast<double>(parities));
    log_disks = ssds;
    start();
    share_bytes = volume->size_bytes() / data_disks;
    for (size_t disk = 0; disk < data_disks; ++disk) {
      files.push_back(noise(disk, kFileBytes));
      REQUIRE(write(disk * share_bytes, files.back()) == Error::none);
    }
    drain();
  }

  void drain() { REQUIRE(finish(admin().drain()).state == Job::State::done); }
  bool has_file(size_t disk) { return read(disk * share_bytes, kFileBytes) == files[disk]; }
  bool has_all_files() {
    for (size_t disk = 0; disk < files.size(); ++disk) {
      if (!has_file(disk)) return false;
    }
    return true;
  }
  std::string disks_used(DiskOp::Kind kind) const {
    std::string names;
    for (size_t i = 0; i + log_disks < disks.size(); ++i) {
      if (disks[i]->count(kind) > 0) names += static_cast<char>('a' + i);
    }
    return names;
  }
  DiskOffset first_slot(size_t disk) { return label_of(*disks[disk]).areas.data; }
  void restart_without(std::initializer_list<size_t> absent) {
    stop();
    for (const size_t disk : absent) disks[disk]->absent = true;
    open();
  }
  Job replace(const std::string& name, uint64_t bytes = 64 * kMiB) {
    disks.push_back(std::make_shared<TappedDisk>(bytes));
    return finish(loop.run(admin().replace_disk(name, found(disks.size() - 1))));
  }
  uint64_t damaged_bytes(DamagedRange::State state) {
    uint64_t bytes = 0;
    for (const DamagedRange& range : admin().damage()) bytes += range.state == state ? range.length : 0;
    return bytes;
  }

  uint64_t share_bytes = 0;
  std::vector<std::string> files;
};

}  // namespace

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

TEST_CASE("parity: a power cut at any point of an update, and two disks gone, lose nothing of the row" *
          doctest::test_suite("slow")) {
  for (size_t operations = 0, cuts = 1; cuts > 0; ++operations) {
    cuts = 0;
    for (const auto& [first, second] : {std::pair(0, 2), {1, 2}, {1, 3}, {2, 4}}) {
      ParityRig rig(3, 2);
      rig.files[1].replace(5000, 9000, noise(9, 9000));
      REQUIRE(rig.write(rig.share_bytes + 5000, noise(9, 9000)) == Error::none);
      REQUIRE(rig.flush() == Error::none);
      const auto left = std::make_shared<size_t>(operations);
      for (const auto& disk : rig.disks) disk->operations_left = left;
      rig.finish(rig.admin().drain());
      cuts += *left == 0 ? 1 : 0;
      rig.kill();
      for (const auto& disk : rig.disks) disk->operations_left.reset();
      rig.disks[first]->absent = rig.disks[second]->absent = true;
      rig.open();
      CHECK(rig.has_all_files());
    }
  }
}

TEST_CASE("parity: a replay that ran out of room at any point can be cut short the next time") {
  bool ran_out = true;
  for (size_t writes = 0; ran_out; ++writes) {
    ParityRig rig(2, 1);
    rig.files[0] = noise(9, ParityRig::kFileBytes);
    REQUIRE(rig.write(0, rig.files[0]) == Error::none);
    REQUIRE(rig.flush() == Error::none);
    const DiskOffset home = rig.first_slot(0);
    const auto run_until = [&](const auto& is_done) {
      rig.forget_io();
      const uint64_t job = rig.admin().drain();
      while (!is_done() && rig.admin().jobs().back().state == Job::State::running) rig.loop.step();
      return job;
    };
    const uint64_t job = run_until([&] { return rig.disks[0]->count(DiskOp::Kind::write) >= writes; });
    for (const auto& disk : rig.disks) disk->full = true;
    ran_out = rig.finish(job).state == Job::State::failed;
    for (const auto& disk : rig.disks) disk->full = false;
    run_until([&] {
      return std::ranges::any_of(rig.disks[0]->seen, [&](const DiskOp& op) {
        return op.kind == DiskOp::Kind::write && op.offset == home;
      });
    });
    rig.kill();
    rig.open();
    CHECK(rig.has_all_files());
  }
}

TEST_CASE("parity: rot in data is never served, and a scrub mends it in data and in parity") {
  ParityRig rig(3, 1);
  rig.stop();
  flip(*rig.disks[0], rig.first_slot(0) + 100);
  flip(*rig.disks[2], rig.first_slot(2) + (5 * kPageBytes));
  flip(*rig.disks[3], rig.first_slot(3) + (9 * kPageBytes));
  rig.open();
  CHECK(rig.has_file(0));
  CHECK(rig.finish(rig.admin().scrub()).state == Job::State::done);
  for (const DiskStatus& disk : rig.admin().status().disks)
    CHECK(disk.mended_bytes == (disk.name == "b" ? 0 : kPageBytes));
  rig.restart_without({1});
  CHECK(rig.has_all_files());
}

TEST_CASE("parity: a scrub finds a parity that matches its checksum but not the data") {
  ParityRig rig(2, 1);
  rig.stop();
  TappedDisk& parity = *rig.disks[2];
  const DiskAreas areas = label_of(parity).areas;
  std::vector<std::byte> old(areas.data + kPageBytes - areas.sums);
  parity.memory.read(areas.sums, old);
  rig.open();
  rig.files[0][0] ^= 1;
  REQUIRE(rig.write(0, rig.files[0]) == Error::none);
  rig.drain();
  rig.stop();
  parity.memory.write(areas.sums, old);

  rig.open();
  CHECK(rig.finish(rig.admin().scrub()).state == Job::State::failed);
  CHECK(rig.damaged_bytes(DamagedRange::State::differing) == 2 * kPageBytes);
  rig.restart_without({1});
  CHECK(rig.has_all_files());
}

TEST_CASE("parity: a rebuild finishes around a bad sector, which costs a page of two disks") {
  ParityRig rig(3, 1);
  rig.restart_without({0});
  rig.disks[1]->unreadable.add(
      {rig.first_slot(1).bytes + kPageBytes, rig.first_slot(1).bytes + (2 * kPageBytes)});
  CHECK(rig.replace("a").state == Job::State::done);
  CHECK(rig.admin().status().state == VolumeState::healthy);
  CHECK(rig.damaged_bytes(DamagedRange::State::lost) == 2 * kPageBytes);
  CHECK(rig.read(kPageBytes, 512) == describe(Error::io));
  CHECK(rig.read(0, kPageBytes) == rig.files[0].substr(0, kPageBytes));

  for (size_t disk = 0; disk < 2; ++disk)
    CHECK(rig.write((disk * rig.share_bytes) + kPageBytes, rig.files[disk].substr(kPageBytes, kPageBytes)) ==
          Error::none);
  rig.drain();
  CHECK(rig.damaged_bytes(DamagedRange::State::lost) == 0);
  rig.restart_without({2});
  CHECK(rig.has_all_files());
}

TEST_CASE("parity: past its losses, salvage serves the disks that are left and lists the rest") {
  ParityRig rig(3, 1);
  rig.stop();
  rig.disks[0]->absent = rig.disks[2]->absent = true;
  const std::string refusal = rig.refusal();
  CHECK(mentions(refusal, "disk a is missing"));
  CHECK(mentions(refusal, "--salvage"));
  rig.settings.salvage = true;
  rig.open();
  CHECK(rig.has_file(1));
  CHECK(rig.read(0, 512) == describe(Error::io));
  std::set<uint64_t> offsets;
  for (const DamagedRange& range : rig.admin().damage()) offsets.insert(range.offset.bytes);
  CHECK(offsets == std::set<uint64_t>{0, 2 * rig.share_bytes});
  CHECK(rig.damaged_bytes(DamagedRange::State::lost) == 2 * ParityRig::kFileBytes);
}

TEST_CASE("parity: salvage reads a disk that was still to be rebuilt, as far as its checksums go") {
  ParityRig rig(3, 1);
  rig.restart_without({0});
  for (uint64_t at = 0; at < ParityRig::kFileBytes; at += 2 * kPageBytes)  // more than it can list as erased
    REQUIRE(rig.write(at, "new") == Error::none);
  rig.drain();
  rig.disks[0]->absent = false;
  rig.settings.salvage = true;
  rig.restart_without({1});
  CHECK(rig.has_file(0));
  CHECK(rig.damaged_bytes(DamagedRange::State::rolled_back) > ParityRig::kFileBytes / 2);

  rig.stop();
  rig.disks[0]->memory.zero(label_of(*rig.disks[0]).areas.sums, kPageBytes);  // as on a new disk
  rig.open();
  CHECK(rig.read(0, 512) == describe(Error::io));
}

TEST_CASE("parity: any one data disk can be salvaged alone, after a stop or once it has slept") {
  for (const bool sleeps : {false, true}) {
    for (size_t kept = 0; kept < 3; ++kept) {
      ParityRig rig(3, 1, 2);
      if (sleeps) {
        rig.admin().pin_speed(std::string(1, static_cast<char>('a' + kept)), Speed::standby);
        rig.wait(std::chrono::seconds(30));
        rig.kill();
      }
      rig.stop();
      for (size_t disk = 0; disk < rig.disks.size(); ++disk) rig.disks[disk]->absent = disk != kept;
      rig.settings.salvage = true;
      rig.open();
      CHECK(rig.has_file(kept));
    }
  }
}

TEST_CASE("parity: with both SSDs gone, accepting the loss keeps what was at home and protects it again") {
  ParityRig rig(3, 1, 2);
  rig.restart_without({4, 5});  // after a stop, with empty logs, nothing is lost
  CHECK(rig.has_all_files());
  rig.stop();
  rig.disks[4]->absent = rig.disks[5]->absent = false;
  for (int life = 0; life < 2; ++life) {
    rig.open();
    rig.wait(std::chrono::seconds(life == 0 ? 30 : 0));
    rig.kill();
  }
  rig.disks[4]->absent = rig.disks[5]->absent = true;
  CHECK(mentions(rig.refusal(), "--accept-loss"));
  rig.settings.accept_loss = true;
  rig.open();
  rig.wait(std::chrono::minutes(1));
  CHECK(rig.has_all_files());
  rig.settings.accept_loss = false;
  rig.restart_without({1});
  CHECK(rig.has_all_files());
}

TEST_CASE("parity: a disk that has only lost a label still helps to salvage one that is gone") {
  ParityRig rig(3, 1);
  rig.stop();
  rig.disks[0]->memory.zero(label_of(*rig.disks[0]).areas.last_label, kPageBytes);
  rig.disks[1]->absent = true;
  CHECK(mentions(rig.refusal(), "--salvage"));
  rig.settings.salvage = true;
  rig.open();
  CHECK(rig.has_all_files());
}

TEST_CASE("parity: accepting the loss of the table does not write off a disk that is away") {
  ParityRig rig(3, 1, 2);
  rig.wait(std::chrono::seconds(30));
  rig.kill();
  for (const size_t disk : {1, 4, 5}) rig.disks[disk]->absent = true;
  rig.settings.accept_loss = true;
  CHECK(mentions(rig.refusal(), "disk b is missing"));
  rig.disks[1]->absent = false;
  rig.open();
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

TEST_CASE("parity: more bad sectors than a disk can list as erased hold up neither a rebuild nor writes") {
  ParityRig rig(3, 1);
  rig.restart_without({0});
  for (uint64_t at = rig.first_slot(1).bytes; at < rig.first_slot(1).bytes + ParityRig::kFileBytes;
       at += 2 * kPageBytes)
    rig.disks[1]->unreadable.add({at, at + kPageBytes});
  rig.files[2] = noise(7, ParityRig::kFileBytes);
  CHECK(rig.write(2 * rig.share_bytes, rig.files[2]) == Error::none);
  CHECK(rig.replace("a").state == Job::State::done);
  rig.drain();
  CHECK(rig.loop.now() < std::chrono::minutes(3));
  CHECK(rig.has_file(2));
  CHECK(rig.damaged_bytes(DamagedRange::State::lost) == ParityRig::kFileBytes);
}

TEST_CASE("parity: a bad sector holds up no replay while the parity disk is away and has missed much") {
  ParityRig rig(3, 1);
  rig.restart_without({3});
  for (uint64_t at = kMiB; at < 32 * kMiB; at += kMiB) REQUIRE(rig.write(at, "x") == Error::none);
  rig.drain();
  rig.disks[0]->unreadable.add({rig.first_slot(0).bytes, rig.first_slot(0).bytes + kPageBytes});
  REQUIRE(rig.write(0, std::string(kSectorBytes, 'y')) == Error::none);
  rig.drain();
  CHECK(rig.read(0, 1) == "y");
  CHECK(rig.damaged_bytes(DamagedRange::State::lost) == kPageBytes - kSectorBytes);
}

TEST_CASE("parity: a write whose record decays before it has reached the other log is never lost silently" *
          doctest::test_suite("slow")) {
  const std::string text = noise(1, 16 * kMiB);
  for (int wait_ms = 0; wait_ms < 1500; wait_ms += 300) {
    VolumeRig rig("parity", 5);
    rig.log_disks = 2;
    rig.disks[3] = std::make_shared<TappedDisk>(6 * kMiB);  // the write has to wait for room in its log
    rig.start();
    Request request{
        .kind = Request::Kind::write, .length = text.size(), .data = Buffer::allocate(text.size())};
    std::ranges::copy(std::as_bytes(std::span(text)), request.data.data());
    rig.forget_io();
    Task<Error> write = rig.volume->perform(request);
    TappedDisk& roomy = *rig.disks[4];
    while (roomy.bytes(DiskOp::Kind::write) < text.size()) rig.loop.step();
    for (uint64_t at = kMiB / 4; at < text.size(); at += kMiB / 2)
      flip(roomy, label_of(roomy).areas.log + at);
    rig.wait(std::chrono::milliseconds(wait_ms));
    rig.disks[3]->dead = true;
    REQUIRE(rig.loop.run(std::move(write)) == Error::none);

    for (uint64_t at = 0; at < text.size(); at += kMiB) {
      const std::string found = rig.read(at, kMiB);
      CHECK((found == text.substr(at, kMiB) || found == describe(Error::io)));
    }
  }
}

TEST_CASE("parity: a write that is longer than a log ends though no record in that log can be read") {
  VolumeRig rig("parity", 2, 7 * kMiB);
  rig.start();
  const DiskAreas areas = label_of(*rig.disks[0]).areas;
  const std::string text = noise(1, kMiB);
  REQUIRE(areas.log_bytes < text.size());
  Request request{.kind = Request::Kind::write, .length = text.size(), .data = Buffer::allocate(text.size())};
  std::ranges::copy(std::as_bytes(std::span(text)), request.data.data());
  Task<Error> write = rig.volume->perform(request);
  while (!write.done() && rig.loop.now() < std::chrono::minutes(10)) {
    rig.disks[0]->unreadable.add({areas.log.bytes, areas.log.bytes + areas.log_bytes});
    rig.loop.step();
  }
  CHECK(write.done());
  CHECK(rig.loop.run(std::move(write)) == Error::none);
  CHECK((rig.read(0, text.size()) == text));
}

TEST_CASE("parity: a passing fault does not cost the disk without which no row could be written") {
  VolumeRig rig("parity", 3);
  rig.start();
  const uint64_t on_b = rig.volume->size_bytes() / 2;
  REQUIRE(rig.write(on_b, std::string(4 * kMiB, 'x')) == Error::none);
  REQUIRE(rig.finish(rig.admin().drain()).state == Job::State::done);
  rig.stop();
  rig.disks[0]->absent = true;
  rig.open();
  rig.disks.push_back(std::make_shared<TappedDisk>(64 * kMiB));
  const uint64_t job = rig.loop.run(rig.admin().replace_disk("b", rig.found(3)));
  rig.disks[1]->writes_to_fail = 1;
  CHECK(rig.write(0, "new") == Error::none);
  CHECK(rig.finish(job).state == Job::State::done);
  CHECK(rig.disks[1]->writes_to_fail == 0);
  CHECK(std::ranges::count(rig.admin().events(), "disk-failed", &Event::kind) == 0);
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
