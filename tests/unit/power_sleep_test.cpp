// The policies that put disks to sleep: timeout and offload.
#include <doctest/doctest.h>

#include "tests/unit/power_rig.h"

namespace lull {
namespace {

// Seconds from a read until the disk is at `speed`, or below.
int seconds_until(PowerRig& rig, DiskId disk, Speed speed) {
  rig.read(disk);
  int seconds = 0;
  for (; rig.speed(disk) < speed && seconds < 10'000; ++seconds) rig.run(1);
  return seconds;
}

void read_every(PowerRig& rig, DiskId disk, double seconds, int times) {
  for (int i = 0; i < times; ++i) {
    rig.read(disk);
    rig.run(seconds);
  }
}

TEST_CASE("timeout: a new disk waits until each step has broken even") {
  PowerRig rig("timeout", {{"delay_watts", 0.0}});
  const DiskId disk = rig.add("hdd");
  SUBCASE("parked") { CHECK(seconds_until(rig, disk, Speed::parked) == 22); }    // 80 J / 3.7 W
  SUBCASE("standby") { CHECK(seconds_until(rig, disk, Speed::standby) == 39); }  // 120 J / 3.1 W
  SUBCASE("standby, with no parking") {
    rig.disks[disk].can_reach[static_cast<size_t>(Speed::parked)] = false;
    CHECK(seconds_until(rig, disk, Speed::parked) == 30);  // 200 J / 6.8 W
    CHECK(rig.speed(disk) == Speed::standby);
  }
}

TEST_CASE("timeout: waits shorten after long idle periods, and grow after sleeps that did not pay") {
  PowerRig rig("timeout", {{"delay_watts", 0.0}});
  const DiskId disk = rig.add("hdd");
  read_every(rig, disk, 3600, 10);
  CHECK(seconds_until(rig, disk, Speed::standby) == 10);
  read_every(rig, disk, 15, 30);
  CHECK(seconds_until(rig, disk, Speed::parked) > 15);
}

TEST_CASE("timeout: fixed waits hold whatever the load, and a disk's own wins") {
  PowerRig rig("timeout", {{"idle_seconds", 60.0}});
  const DiskId first = rig.add("hdd");
  const DiskId second = rig.add("hdd");
  rig.disks[second].idle_seconds = 5;
  read_every(rig, first, 3600, 5);
  CHECK(seconds_until(rig, first, Speed::parked) == 60);
  CHECK(rig.speed(first) == Speed::standby);
  CHECK(seconds_until(rig, second, Speed::standby) == 5);
}

TEST_CASE("timeout: the I/O of parking does not put standby off") {
  PowerRig rig("timeout", {{"idle_seconds", 60.0}, {"park_seconds", 20.0}});
  const DiskId disk = rig.add("hdd");
  CHECK(seconds_until(rig, disk, Speed::parked) == 20);
  CHECK(seconds_until(rig, disk, Speed::standby) == 60);
}

TEST_CASE("timeout: a disk that cannot go to standby parks") {
  PowerRig rig("timeout", {{"idle_seconds", 60.0}});
  const DiskId disk = rig.add("hdd");
  SUBCASE("it refused") { rig.disks[disk].can_reach[static_cast<size_t>(Speed::standby)] = false; }
  SUBCASE("its starts are spent") {
    rig.obeys = [](DiskId, Speed speed) { return speed != Speed::standby; };
  }
  rig.run(75);
  CHECK(rig.speed(disk) == Speed::parked);
}

TEST_CASE("timeout: leaves up a disk with I/O in flight, or with no sleep states") {
  PowerRig rig("timeout", {{"idle_seconds", 1.0}});
  const DiskId busy = rig.add("hdd");
  const DiskId ssd = rig.add("ssd");
  const DiskId slow = rig.add("two-speed");
  rig.disks[busy].queued = 1;
  rig.set_speed(slow, Speed::low);
  rig.run(100);
  CHECK(rig.speed(busy) == Speed::high);
  CHECK(rig.speed(ssd) == Speed::high);
  CHECK(rig.speed(slow) == Speed::high);
}

TEST_CASE("offload: a disk sleeps through writes, and replays when a read wakes it") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}});
  const DiskId disk = rig.add("hdd");
  const DiskId ssd = rig.add("ssd", Role::log);
  const auto writes = [&](double) { rig.write(disk); };
  rig.run(9, writes);
  CHECK(rig.write(disk) == disk);
  rig.run(4, writes);
  CHECK(rig.speed(disk) == Speed::standby);
  CHECK(rig.write(disk) == ssd);

  rig.read(disk);
  rig.run(50, [&](double) { rig.disks[disk].mode = Mode::replay; });
  CHECK(rig.speed(disk) == Speed::high);
  CHECK(!rig.orders.disks[disk].mode);
  CHECK(rig.write(disk) == disk);

  SUBCASE("the log is empty") { rig.disks[disk].awaiting_bytes = 0; }
  SUBCASE("another policy keeps its records there") {}
  rig.run(10, writes);
  CHECK(!serves_io(rig.speed(disk)));
}

TEST_CASE("offload: a scrub or rebuild keeps a disk up, though nobody reads it") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}});
  const DiskId disk = rig.add("hdd");
  rig.add("ssd", Role::log);
  DiskView& view = rig.disks[disk];
  const auto work = [&](uint64_t reads, uint64_t bytes) {
    rig.run(200, [&](double) {
      view.last_io = rig.now();
      view.load.reads += reads;
      view.load.bytes_written += bytes;
    });
    return rig.speed(disk);
  };
  SUBCASE("scrub") { CHECK(work(1, 0) == Speed::high); }
  SUBCASE("rebuild") { CHECK(work(0, 2 * kMiB) == Speed::high); }
  SUBCASE("but updates of the table do not") { CHECK(work(0, 64 * kKiB) == Speed::standby); }
}

TEST_CASE("offload: a disk that is held awake goes back to taking its writes and replaying") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}});
  const DiskId disk = rig.add("hdd");
  rig.add("ssd", Role::log);
  const auto writes = [&](double) { rig.write(disk); };
  bool pinned = true;
  rig.obeys = [&](DiskId, Speed) { return !pinned; };
  rig.run(40, writes);
  CHECK(rig.write(disk) == disk);
  CHECK(!rig.orders.disks[disk].mode);
  pinned = false;
  rig.run(70, writes);
  CHECK(rig.speed(disk) == Speed::standby);
}

TEST_CASE("offload: writes that would soon fill the log stay at home") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}});
  const DiskId disk = rig.add("hdd");
  rig.add("ssd", Role::log);
  rig.run(300, [&](double) { REQUIRE(rig.write(disk, 50 * kMiB) == disk); });
  rig.run(12);
  CHECK(rig.speed(disk) == Speed::standby);
}

TEST_CASE("offload: each copy of a mirror needs a host of its own") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}}, 2);
  const DiskId a = rig.add("hdd");
  const DiskId b = rig.add("hdd");
  const auto run = [&] { rig.run(15, [&](double) { REQUIRE(rig.write(a) != rig.write(b)); }); };
  SUBCASE("none") {
    run();
    CHECK(rig.speed(a) == Speed::high);
    CHECK(rig.speed(b) == Speed::high);
  }
  SUBCASE("one") {
    rig.add("ssd", Role::log);
    run();
    CHECK(rig.speed(a) == Speed::standby);
    CHECK(rig.speed(b) == Speed::high);
    CHECK(rig.read_from({a, b}) == b);
  }
  SUBCASE("two") {
    rig.add("ssd", Role::log);
    rig.add("ssd", Role::log);
    run();
    CHECK(rig.speed(a) == Speed::standby);
    CHECK(rig.speed(b) == Speed::standby);
  }
}

TEST_CASE("offload: with no log disk, one data disk in each lane hosts the others") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}}, 2);
  for (int i = 0; i < 6; ++i) rig.add("hdd");
  const auto writes = [&](double) {
    for (const DiskId home : rig.data_disks()) rig.write(home);
  };
  rig.run(15, writes);
  for (const DiskId home : rig.data_disks()) {
    CHECK(rig.disks[home].awake() == (home < 2));
    CHECK(rig.write(home) == home % 2);
  }
}

TEST_CASE("offload: the host stays the host when another disk wakes") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}});
  for (int i = 0; i < 3; ++i) rig.add("hdd");
  rig.run(15);
  CHECK(rig.write(DiskId(2)) == 2);  // nobody was awake
  rig.run(2);
  rig.read(DiskId(0));
  rig.run(2);
  CHECK(rig.write(DiskId(1)) == 2);
}

TEST_CASE("offload: prefers an SSD, and never names a host that has failed") {
  PowerRig rig("offload", {{"idle_seconds", 10.0}});
  const DiskId disk = rig.add("hdd");
  const DiskId slow = rig.add("hdd", Role::log);
  const DiskId ssd = rig.add("ssd", Role::log);
  rig.run(15, [&](double) { rig.read(slow); });
  CHECK(rig.write(disk) == ssd);
  rig.disks[ssd].in_service = false;
  CHECK(!rig.policy->log_for(rig, disk));
  rig.run(1);
  CHECK(rig.write(disk) == slow);
}

}  // namespace
}  // namespace lull
