// The layout `parity` through power cuts, decay and lost disks.
#include <set>

#include "tests/unit/parity_rig.h"

namespace lull {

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

TEST_CASE("parity: a scrub does not fail for a damaged record that replay is mending beside it") {
  for (int delay = 0; delay < 400; delay += 20) {
    CAPTURE(delay);
    ParityRig rig(2, 1);
    rig.forget_io();
    REQUIRE(rig.write(0, noise(9, 16 * kKiB)) == Error::none);
    const DiskOp batch = std::ranges::max(rig.disks[0]->seen, {}, &DiskOp::length);
    flip(*rig.disks[0], batch.offset + (batch.length / 2));
    rig.admin().drain();
    rig.wait(std::chrono::milliseconds(delay));
    CHECK(rig.finish(rig.admin().scrub()).state == Job::State::done);
  }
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
    Request request = write_request(0, text);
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
  Request request = write_request(0, text);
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

}  // namespace lull
