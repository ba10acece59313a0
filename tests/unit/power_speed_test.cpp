// The policies for two-speed disks: logstore and its baselines.
#include <doctest/doctest.h>

#include "policies/power/utilisation.h"
#include "tests/unit/power_rig.h"

namespace lull {
namespace {

using doctest::Approx;

// One access of 4 KiB, charged as the model says. At low speed a scattered one takes 11.1 ms.
void access(DiskView& disk, bool is_write, bool scattered) {
  const AccessTime time = access_time(*disk.model, disk.speed, 100 * kGiB, {}, {scattered ? kGiB : 0}, 4096);
  DiskLoad& load = disk.load;
  load.busy += time.total();
  load.modelled.seek += time.seek;
  load.modelled.rotation += time.rotation;
  load.modelled.transfer += time.transfer;
  load.seeks += scattered ? 1 : 0;
  ++(is_write ? load.writes : load.reads);
  (is_write ? load.bytes_written : load.bytes_read) += 4096;
}

void serve(DiskView& disk, double reads, double writes) {
  for (int i = 0; i < reads; ++i) access(disk, false, true);
  for (int i = 0; i < writes; ++i) access(disk, true, disk.mode != Mode::log);
  if (disk.mode == Mode::log && writes > 0) disk.awaiting_bytes += 4096;
}

// Requests a second, on every disk.
void load(PowerRig& rig, double seconds, double reads, double writes) {
  rig.run(seconds, [&](double epoch) {
    for (DiskView& disk : rig.disks) serve(disk, reads * epoch, writes * epoch);
  });
}

TEST_CASE("smoother: drops the first spike or valley, and then believes it") {
  for (const double next : {0.9, 0.1}) {
    Smoother smoother(0.875);
    smoother.add(0.4);
    smoother.add(next);
    CHECK(smoother.value() == 0.4);
    smoother.add(next);
    CHECK(smoother.value() == Approx((0.875 * 0.4) + (0.125 * next)));
  }
}

TEST_CASE("smoother: a load that alternates is not filtered away") {
  Smoother smoother(0.5);
  for (int i = 0; i < 20; ++i) smoother.add(i % 2 == 0 ? 0.1 : 0.9);
  CHECK(smoother.value() > 0.3);
}

TEST_CASE("utilisation: what is predicted at high speed is what is measured at low") {
  const DiskModel model = *builtin_model("two-speed");
  const auto observe = [&](Speed speed) {
    DiskView disk{.model = &model, .speed = speed};
    Utilisation utilisation(0);
    utilisation.observe(disk, Time());
    serve(disk, 30, 60);
    disk.load.busy += from_seconds(1);
    disk.load.background_busy += from_seconds(1);
    utilisation.observe(disk, from_seconds(3));
    return utilisation;
  };
  CHECK(observe(Speed::low).regular() == Approx(30 * 0.011145).epsilon(0.001));
  CHECK(observe(Speed::high).regular() == Approx(observe(Speed::low).regular()));
  CHECK(observe(Speed::high).logging() == Approx(observe(Speed::low).logging()));
  CHECK(observe(Speed::low).logging() < 0.65 * observe(Speed::low).regular());
}

TEST_CASE("two-speed: follows the load, with a band in which it stays") {
  for (const char* name : {"two-speed", "div"}) {
    PowerRig rig(name);
    const DiskId disk = rig.add("two-speed");
    load(rig, 300, 0, 35);  // 39% at low speed
    CHECK(rig.speed(disk) == Speed::high);
    load(rig, 300, 0, 25);
    CHECK(rig.speed(disk) == Speed::low);
    load(rig, 300, 0, 35);
    CHECK(rig.speed(disk) == Speed::low);
    load(rig, 300, 0, 50);
    CHECK(rig.speed(disk) == Speed::high);
    CHECK(!rig.orders.disks[disk].mode);
  }
}

TEST_CASE("two-speed: keeps a speed for more than three epochs") {
  PowerRig rig("two-speed", {{"smoothing", 0.0}});
  const DiskId disk = rig.add("two-speed");
  while (rig.speed(disk) == Speed::high) load(rig, 1, 1, 0);
  load(rig, 9, 80, 0);
  CHECK(rig.speed(disk) == Speed::low);
  load(rig, 3, 80, 0);
  CHECK(rig.speed(disk) == Speed::high);
}

TEST_CASE("div: reads go to one disk until it is nearly saturated") {
  PowerRig rig("div", {{"spill_depth", 4.0}}, 2);
  const DiskId a = rig.add("two-speed");
  const DiskId b = rig.add("two-speed");
  rig.disks[a].queued = 3;
  CHECK(rig.read_from({b, a}) == a);
  rig.disks[a].queued = 4;
  CHECK(rig.read_from({b, a}) == b);
}

TEST_CASE("logstore: goes through the modes of Figures 3 and 4") {
  PowerRig rig("logstore");
  const DiskId disk = rig.add("two-speed");
  const auto is = [&](Speed speed, Mode mode) { return rig.speed(disk) == speed && rig.mode(disk) == mode; };

  load(rig, 300, 0, 100);  // more than a disk at low speed could write at home
  CHECK(is(Speed::low, Mode::log));
  load(rig, 300, 0, 35);  // between MinLog and MaxRegular
  CHECK(is(Speed::low, Mode::log));
  load(rig, 300, 0, 10);
  CHECK(is(Speed::low, Mode::replay));
  rig.disks[disk].awaiting_bytes = 0;
  load(rig, 300, 0, 35);
  CHECK(is(Speed::low, Mode::regular));
  load(rig, 300, 0, 60);
  CHECK(is(Speed::low, Mode::log));
  load(rig, 300, 60, 10);  // a log cannot help with reads
  CHECK(is(Speed::high, Mode::replay));
  rig.disks[disk].awaiting_bytes = 0;
  load(rig, 3, 60, 10);
  CHECK(is(Speed::high, Mode::regular));
}

TEST_CASE("logstore: leaves replay for the log when writes pick up, without speeding up") {
  PowerRig rig("logstore");
  const DiskId disk = rig.add("two-speed");
  rig.disks[disk].awaiting_bytes = kMiB;
  load(rig, 300, 0, 10);
  REQUIRE(rig.mode(disk) == Mode::replay);
  const Time slowed = rig.disks[disk].speed_since;
  load(rig, 300, 0, 80);
  CHECK(rig.mode(disk) == Mode::log);
  CHECK(rig.disks[disk].speed_since == slowed);
}

TEST_CASE("logstore: a disk that stays at high speed does not log") {
  PowerRig rig("logstore");
  const DiskId pinned = rig.add("two-speed");
  const DiskId one_speed = rig.add("hdd");
  rig.obeys = [&](DiskId disk, Speed) { return disk != pinned; };
  load(rig, 300, 0, 100);
  CHECK(rig.disks[pinned].awaiting_bytes == 0);
  CHECK(rig.speed(one_speed) == Speed::high);
  CHECK(!rig.orders.disks[one_speed].mode);
}

TEST_CASE("logstore: from Balance up, reads go to the disk at high speed") {
  PowerRig rig("logstore", {}, 2);
  const DiskId a = rig.add("two-speed");
  const DiskId b = rig.add("two-speed");
  CHECK(!rig.read_from({a, b}));
  load(rig, 300, 25, 0);
  CHECK(!rig.read_from({a, b}));
  rig.run(300, [&](double epoch) { serve(rig.disks[b], 70 * epoch, 0); });
  CHECK(rig.speed(a) == Speed::low);
  CHECK(rig.speed(b) == Speed::high);
  CHECK(rig.read_from({a, b}) == b);

  // Too busy for GoDown with all of the reads, but not with half.
  rig.run(300, [&](double epoch) {
    serve(rig.disks[b], 45 * epoch, 0);
    rig.read_from({a, b});
  });
  CHECK(rig.speed(b) == Speed::low);
  load(rig, 300, 35, 0);  // above Balance, but the pair copes
  CHECK(!rig.read_from({a, b}));
}

}  // namespace
}  // namespace lull
