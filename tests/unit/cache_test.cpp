// The read cache, and what else lets a whole shelf sleep: trims that are put off, the wear budget, the pool's
// long runs and the scrub that wakes nothing.
#include "policies/power/idle_history.h"
#include "storage/base/random.h"
#include "storage/cache/admission.h"
#include "storage/cache/line_index.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

CacheLayout layout_of(uint64_t bytes) { return lay_out_cache({.last_label = {bytes}}); }

void store(LineIndex& index, uint64_t address, uint64_t bytes, Keep keep) {
  CacheLine line = index.begin_write(keep, bytes).value_or(CacheLine());
  ensure(line.sectors > 0, "there is room while nothing is being written");
  line.address = address;
  index.insert(line);
  index.end_write(line);
}

TEST_CASE("line index: a write cuts the sectors that it touches out of a line") {
  LineIndex index(layout_of(16 * kMiB));
  store(index, kMiB, 8 * kKiB, Keep::lasting);
  CHECK(index.erase({kMiB + 1000, kMiB + 1100}));
  const std::vector<CacheLine> lines = index.find({0, kGiB});
  REQUIRE(lines.size() == 2);
  CHECK(lines[0].end() == kMiB + 512);
  CHECK(uint64_t{lines[1].address} == kMiB + 1536);
  CHECK(lines[1].skipped == 3);
  CHECK(index.cached_bytes() == 7 * kKiB);
  CHECK_FALSE(index.erase({0, kMiB}));
}

TEST_CASE("line index: guesses displace each other, and not a file system's records") {
  LineIndex index(layout_of(16 * kMiB));
  for (uint64_t at = 0; at < 4 * kMiB; at += kPageBytes) store(index, at, kPageBytes, Keep::lasting);
  for (const Keep keep : {Keep::nearby, Keep::ahead}) {
    for (uint64_t at = kGiB; at < kGiB + (64 * kMiB); at += 32 * kKiB) store(index, at, 32 * kKiB, keep);
    CHECK(index.find({0, kGiB}).size() == 1024);
    CHECK(index.find({kGiB, kGiB + kMiB}).empty());
    CHECK(index.find({kGiB + (63 * kMiB), 2 * kGiB}).size() == 32);
  }
}

// With a 64th of the lines, which takes a 64th of the time.
TEST_CASE("line index: a cache of 1 TB takes at most half a GiB of memory") {
  constexpr uint64_t kScale = 64;
  CacheLayout layout = layout_of(1'000'000'000'000);
  layout.most_lines /= kScale;
  LineIndex index(layout);
  const uint64_t empty_bytes = index.memory_bytes();
  Random random(1);
  uint64_t most = 0;
  for (size_t count = 0; count < 2 * layout.most_lines; ++count) {
    const uint64_t address = random.below(kTiB / kPageBytes) * kPageBytes;
    store(index, address, kPageBytes, Keep::lasting);
    if (count > layout.most_lines && count % 2 == 0) index.erase({address + 512, address + 1024});
    most = std::max(most, index.memory_bytes() - empty_bytes);
  }
  CHECK(most > layout.most_lines * sizeof(CacheLine));
  CHECK(empty_bytes + (most * kScale) <= kGiB / 2);
}

TEST_CASE("admission: small reads last, short files are kept, and a backup displaces nothing") {
  Admission admission;
  Time now{};
  const auto read = [&](uint64_t offset, uint64_t length) {
    now += 5ms;
    const Admission::Run& run = admission.follow_read({offset}, length, now);
    admission.note_miss(length, now);
    return admission.keep_read(run, now);
  };
  CHECK(read(0, 4 * kKiB) == Keep::lasting);
  CHECK(read(kGiB, kMiB) == Keep::nearby);
  for (uint64_t file = 2; file < 500; ++file) read(file * kGiB, kMiB);
  CHECK_FALSE(read(kTiB, kMiB));
  CHECK(read(kMiB, 4 * kKiB) == Keep::lasting);
  now += 1min;
  CHECK(read(2 * kTiB, kMiB) == Keep::nearby);
}

TEST_CASE("admission: a slow reader gets a stretch within the room, and a fast one gets none") {
  for (const Duration pause : {Duration(1s), Duration(10ms)}) {
    Admission admission;
    Time now{};
    uint64_t at = 0;
    for (; now < Time(20s); now += pause, at += kMiB) admission.follow_read({at}, kMiB, now);
    Admission::Run& run = admission.follow_read({at}, kMiB, now);
    REQUIRE(Admission::is_slow_reader(run, now) == (pause == 1s));
    if (pause != 1s) continue;
    CHECK(admission.next_stretch(run, 100 * kMiB, true, now) == Range{run.end, run.end + (100 * kMiB)});
    CHECK_FALSE(admission.next_stretch(run, 100 * kMiB, true, now));
  }
}

TEST_CASE("wear: the wait picks out long idle periods, but stays short where all are alike") {
  const auto wait_after = [](std::vector<double> periods) {
    Time now{};
    IdleHistory history(now);
    for (size_t count = 0; count < 400; ++count) {
      const double seconds = periods[count % periods.size()];
      history.learn(seconds, now += from_seconds(seconds));
    }
    return history.best_wait(27, 2, 60, now);
  };
  CHECK(wait_after({1800}) < 200);
  CHECK(wait_after({200, 200, 200, 200, 5000}) == doctest::Approx(250).epsilon(0.25));
}

TEST_CASE("wear: the last starts are kept from periods that have proved short") {
  const Time now(1h);
  IdleHistory history(Time{});
  CHECK(history.best_wait(27, 1, 60, now) == 0);
  history.learn(100, now);
  history.learn(200, now);
  CHECK(history.best_wait(27, 1, 60, now) > 600);
  CHECK(history.best_wait(27, 27, 60, now) < 60);
  CHECK(history.best_wait(0, 0, 60, now) == 0);
}

// Hard disks that sleep after 20 s without a read, and SSDs.
struct Shelf : VolumeRig {
  explicit Shelf(const std::string& layout = "stripe", size_t hard_disks = 1, size_t ssds = 1,
                 uint64_t disk_bytes = 256 * kMiB)
      : VolumeRig(layout, hard_disks + ssds, disk_bytes) {
    log_disks = ssds;
    settings.power.name = "offload";
    settings.power.params.set("idle_seconds", 20.0);
  }

  // Leaves the data at home, and too much of it for the cache to have kept.
  void fill(char letter) {
    REQUIRE(write(0, std::string(8 * kMiB, letter)) == Error::none);
    finish(admin().drain());
  }
  void fall_asleep() {
    wait(2min);
    for (const DiskStatus& disk : admin().status().disks)
      REQUIRE((disk.role == Role::log || disk.speed == Speed::standby));
  }
  uint64_t wake_ups() {
    uint64_t sum = 0;
    for (const DiskStatus& disk : admin().status().disks) sum += disk.energy.spin_ups;
    return sum;
  }
  Error trim(uint64_t offset, uint64_t length) {
    return perform({.kind = Request::Kind::zero, .offset = {offset}, .length = length, .is_trim = true});
  }
};

TEST_CASE("cache: what was read or written wakes no disk, also after a stop or a crash") {
  for (const std::string layout : {"stripe", "mirror", "rotate", "pool", "parity"}) {
    CAPTURE(layout);
    Shelf shelf(layout, 4, 2);
    shelf.start();
    shelf.fill('a');
    CHECK(shelf.read(kMiB, 4) == "aaaa");
    shelf.write(20 * kMiB, std::string(4096, 'b'));
    shelf.finish(shelf.admin().drain());
    for (const auto end : {&VolumeRig::kill, &VolumeRig::stop, &VolumeRig::kill}) {
      shelf.wait(15min);
      (shelf.*end)();
      shelf.open();
      shelf.fall_asleep();
      CHECK(shelf.read(kMiB, 4) == "aaaa");
      CHECK(shelf.read(20 * kMiB, 4) == "bbbb");
      CHECK(shelf.wake_ups() == 0);
      CHECK(shelf.admin().status().cache.hits == 2);
      CHECK(shelf.admin().status().cache.wake_ups_avoided > 0);
    }
  }
}

TEST_CASE("cache: a saved line never comes back over a later write") {
  Shelf shelf;
  shelf.start();
  shelf.write(0, std::string(4096, 'a'));
  shelf.wait(2min);
  shelf.write(0, std::string(4096, 'b'));
  SUBCASE("in the log") {}
  SUBCASE("at home") { shelf.finish(shelf.admin().drain()); }
  shelf.flush();
  shelf.kill();
  shelf.open();
  CHECK(shelf.read(0, 4) == "bbbb");
}

TEST_CASE("cache: a saved line does not outlive a write that went home, and whose record a crash then tore") {
  for (size_t operations = 0;; ++operations) {
    Shelf shelf;
    shelf.settings.checksums = false;
    shelf.start();
    shelf.admin().pin_speed("a", Speed::high);
    shelf.admin().pin_mode("a", Mode::log);
    const std::string old(kPageBytes, 'o');
    REQUIRE(shelf.write(0, old) == Error::none);
    shelf.finish(shelf.admin().drain());
    shelf.wait(15min);
    REQUIRE(shelf.write(0, std::string(kPageBytes, 'n')) == Error::none);
    const DiskOp batch = shelf.disks[0]->seen.back();
    REQUIRE(batch.kind == DiskOp::Kind::write);

    const auto left = std::make_shared<size_t>(operations);
    for (const auto& disk : shelf.disks) disk->operations_left = left;
    shelf.forget_io();
    shelf.finish(shelf.admin().drain());
    shelf.kill();
    for (const auto& disk : shelf.disks) disk->operations_left.reset();
    if (shelf.disks[0]->count(DiskOp::Kind::flush) > 0) break;  // the record may be durable from here on
    shelf.disks[0]->memory.zero(batch.offset, batch.length);

    shelf.open();
    const std::string through_cache = shelf.read(0, 1);
    shelf.stop();
    shelf.disks[1]->absent = true;
    shelf.open();
    CHECK(shelf.read(0, 1) == through_cache);
  }
}

TEST_CASE("cache: a line that has decayed or cannot be read is a miss") {
  Shelf shelf;
  shelf.start();
  shelf.write(0, std::string(4096, 'a'));
  shelf.fall_asleep();
  const DiskOffset line = lay_out_cache(label_of(*shelf.disks[1]).areas).segment(0);
  SUBCASE("decayed") { flip(*shelf.disks[1], line); }
  SUBCASE("unreadable") { shelf.disks[1]->unreadable.add({line.bytes, line.bytes + 512}); }
  CHECK(shelf.read(0, 4) == "aaaa");
  CHECK(shelf.wake_ups() == 1);
  CHECK(shelf.admin().status().state == VolumeState::healthy);
}

TEST_CASE("cache: what lies around a miss is fetched once the disk has spun up") {
  Shelf shelf;
  shelf.start();
  shelf.fill('a');
  shelf.fall_asleep();
  CHECK(shelf.read(0, 4) == "aaaa");
  shelf.fall_asleep();
  CHECK(shelf.read(512 * kKiB, 4) == "aaaa");
  CHECK(shelf.wake_ups() == 1);
}

TEST_CASE("cache: a read that overlaps a write in flight wakes no disk") {
  Shelf shelf;
  shelf.start();
  shelf.write(0, std::string(16384, 'a'));
  shelf.fall_asleep();
  Request write{
      .kind = Request::Kind::write, .offset = {4096}, .length = 4096, .data = Buffer::allocate(4096)};
  write.data.clear();
  Task<Error> writing = shelf.volume->perform(write);
  CHECK(shelf.read(4095, 2) == std::string("a\0", 2));
  CHECK(shelf.loop.run(std::move(writing)) == Error::none);
  CHECK(shelf.wake_ups() == 0);
}

TEST_CASE("trims: one that would wake a disk reads as zeros, and is carried out when the disk wakes") {
  Shelf shelf("mirror", 2, 1);
  shelf.start();
  shelf.fill('a');
  shelf.fall_asleep();
  CHECK(shelf.trim(4096, 2 * kMiB) == Error::none);
  CHECK(shelf.flush() == Error::none);
  CHECK(shelf.read(kMiB, 2) == std::string(2, '\0'));
  CHECK(shelf.wake_ups() == 0);
  CHECK(shelf.admin().status().put_off_trim_bytes == 2 * kMiB);

  shelf.write(kMiB, "b");
  shelf.finish(shelf.admin().drain());
  shelf.wait(5s);
  CHECK(shelf.admin().status().put_off_trim_bytes == 0);
  shelf.stop();
  shelf.open();
  CHECK(shelf.read(4095, 2) == std::string("a\0", 2));
  CHECK(shelf.read(kMiB, 2) == std::string("b\0", 2));
}

TEST_CASE("wear: a disk that has spent its starts parks, and one that has spent its unloads stays up") {
  Shelf shelf("stripe", 1, 0);
  shelf.settings.power_limits = {.starts_per_day = 2, .unloads_per_day = 4};
  shelf.start();
  for (const Speed speed : {Speed::standby, Speed::standby, Speed::parked, Speed::parked, Speed::high}) {
    shelf.write(0, "a");
    shelf.wait(2min);
    CHECK(shelf.admin().status().disks[0].speed == speed);
  }
  CHECK(shelf.admin().status().disks[0].energy.starts == 2);
  CHECK(shelf.admin().status().disks[0].energy.unloads == 4);
}

TEST_CASE("a pool that sleeps keeps a file of 10 GiB on one disk, or two" * doctest::test_suite("slow")) {
  constexpr uint64_t kStep = 16 * kMiB;
  Shelf shelf("pool", 6, 2, 64 * kGiB);
  shelf.settings.extent_bytes = kStep;
  shelf.start();
  shelf.volume->assume_full();
  for (const uint64_t start : {20 * kGiB, 55 * kGiB}) {  // the second runs over the end of a disk
    shelf.fall_asleep();
    const uint64_t before = shelf.wake_ups();
    for (uint64_t at = start; at < start + (10 * kGiB); at += 8 * kStep) shelf.read(at, 512);
    CHECK(shelf.wake_ups() - before == (start < 50 * kGiB ? 1 : 2));
  }
}

TEST_CASE("a patient scrub wakes no disk, and checks each while it is awake anyway") {
  Shelf shelf("mirror", 2, 2);
  shelf.start();
  shelf.fill('a');
  shelf.fall_asleep();
  flip(*shelf.disks[1], label_of(*shelf.disks[1]).areas.data + (3 * kMiB));
  const uint64_t job = shelf.admin().scrub_when_awake();
  shelf.wait(10min);
  CHECK(shelf.wake_ups() == 0);

  shelf.forget_io();
  shelf.read(0, 4);
  shelf.fall_asleep();
  CHECK(shelf.wake_ups() == 1);
  CHECK(shelf.disks[0]->bytes(DiskOp::Kind::read) >= 8 * kMiB);
  CHECK(shelf.admin().jobs().back().state == Job::State::running);

  shelf.admin().pin_speed("b", Speed::high);
  const Job ended = shelf.finish(job);
  CHECK(ended.state == Job::State::done);
  CHECK(ended.repaired == 1);
}

}  // namespace
}  // namespace lull
