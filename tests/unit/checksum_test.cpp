// Decayed bytes never reach a client and are mended, and damage stays its size.
#include "storage/format/sum_page.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

using State = DamagedRange::State;
using Listed = std::vector<std::tuple<State, uint64_t, uint64_t>>;
constexpr uint64_t kSpot = (2 * kMiB) + (8 * kPageBytes);
const std::string kFailure = describe(Error::io);

Listed damage_of(VolumeRig& rig) {
  Listed listed;
  for (const DamagedRange& range : rig.admin().damage())
    listed.emplace_back(range.state, range.offset.bytes, range.length);
  return listed;
}

// 4 MiB of "x" at home, with their sums on the disks.
void start_with_data(VolumeRig& rig) {
  rig.start();
  REQUIRE(rig.write(0, std::string(4 * kMiB, 'x')) == Error::none);
  rig.stop();
  rig.open();
}

DiskOffset at_home(VolumeRig& rig, size_t disk, uint64_t offset) {
  return label_of(*rig.disks[disk]).areas.data + offset;
}

void make_unreadable(VolumeRig& rig, size_t disk, DiskOffset page) {
  rig.disks[disk]->unreadable.add({page.bytes, page.bytes + kPageBytes});
}

void put_to_sleep(VolumeRig& rig, const std::string& disk) {
  rig.admin().pin_speed(disk, Speed::standby);
  rig.wait(std::chrono::seconds(30));
}

// Data disks, and after them a `log` disk that takes the writes of one that sleeps.
struct OffloadRig : VolumeRig {
  OffloadRig(const std::string& layout, size_t data_disks) : VolumeRig(layout, data_disks + 1) {
    log_disks = 1;
    settings.power = {"offload"};
  }
  TappedDisk& ssd() { return *disks.back(); }
};

TEST_CASE("a sum is the standard CRC32C") {
  CHECK(crc32c(std::as_bytes(std::span(std::string_view("123456789")))) == 0xe3069283);
}

TEST_CASE("a sector of sums counts only on its own disk, in its own place") {
  SumPage sums;
  sums.fill(77);
  std::array<std::byte, kPageBytes> page{};
  encode_sum_page(sums, 5, 9, page);
  CHECK(decode_sum_page(page, 5, 9) == sums);
  CHECK(std::ranges::count(decode_sum_page(page, 5, 10), kUnknownSum) == kSumsPerPage);
  CHECK(std::ranges::count(decode_sum_page(page, 1005, 9), kUnknownSum) == kSumsPerPage);
  page[600] ^= std::byte{1};
  CHECK(std::ranges::count(decode_sum_page(page, 5, 9), kUnknownSum) == kSumsPerSector);
}

TEST_CASE("a flipped byte on a mirror is never served, and only its block is rewritten") {
  VolumeRig rig("mirror", 2);
  start_with_data(rig);
  flip(*rig.disks[0], at_home(rig, 0, kSpot + 7));
  rig.forget_io();
  SUBCASE("found by reads") {
    for (int read = 0; read < 4; ++read) CHECK((rig.read(kSpot - 9, 9000) == std::string(9000, 'x')));
  }
  SUBCASE("found by a scrub") { CHECK(rig.finish(rig.admin().scrub()).repaired == 1); }
  SUBCASE("found by a scrub of that disk") { CHECK(rig.finish(rig.admin().scrub("a")).repaired == 1); }
  rig.wait(std::chrono::seconds(1));

  const std::vector<DiskStatus> disks = rig.admin().status().disks;
  CHECK((disks[0].checksum_errors > 0 && disks[0].mended_bytes == kPageBytes && disks[1].errors == 0));
  CHECK(damage_of(rig) == Listed{{State::mended, kSpot, kPageBytes}});
  rig.stop();
  rig.disks[1]->absent = true;
  rig.open();
  CHECK((rig.read(0, 4 * kMiB) == std::string(4 * kMiB, 'x')));
}

TEST_CASE("a scrub of one disk leaves the other asleep") {
  VolumeRig rig("mirror", 2);
  start_with_data(rig);
  put_to_sleep(rig, "b");
  rig.forget_io();
  CHECK(rig.finish(rig.admin().scrub("a")).state == Job::State::done);
  CHECK(rig.disks[0]->bytes(DiskOp::Kind::read) >= 4 * kMiB);
  CHECK(rig.disks[1]->seen.empty());
}

TEST_CASE("damage leaves the list as soon as its piece of a long write has ended") {
  VolumeRig rig("stripe", 2);
  rig.settings.extent_bytes = kMiB;
  start_with_data(rig);
  flip(*rig.disks[0], at_home(rig, 0, 600));
  REQUIRE(rig.read(0, 1) == kFailure);
  rig.wait(std::chrono::seconds(1));
  REQUIRE(damage_of(rig) == Listed{{State::lost, 0, kPageBytes}});
  REQUIRE(rig.write(kPageBytes, "x") == Error::none);  // so that the next write needs no commit
  put_to_sleep(rig, "b");

  Request request{.kind = Request::Kind::write, .length = 2 * kMiB, .data = Buffer::zeroed(2 * kMiB)};
  Task<Error> write = rig.volume->perform(request);
  rig.wait(std::chrono::seconds(2));
  CHECK((!write.done() && damage_of(rig).empty()));
  CHECK(rig.loop.run(std::move(write)) == Error::none);
}

TEST_CASE("with one copy a decayed block gives an error, and is listed until it is overwritten") {
  VolumeRig rig("stripe", 1);
  start_with_data(rig);
  flip(*rig.disks[0], at_home(rig, 0, kSpot + 600));
  CHECK(rig.read(kSpot, 1) == kFailure);
  CHECK(rig.read(kSpot - 1, 1) + rig.read(kSpot + kPageBytes, 1) == "xx");
  rig.wait(std::chrono::seconds(1));
  rig.stop();
  rig.open();
  CHECK(damage_of(rig) == Listed{{State::lost, kSpot, kPageBytes}});

  // A write to part of the block must not vouch for the rest.
  REQUIRE(rig.write(kSpot, std::string(512, 'y')) == Error::none);
  rig.kill();
  rig.open();
  CHECK(rig.read(kSpot, 512) == std::string(512, 'y'));
  CHECK(rig.read(kSpot + 600, 1) == kFailure);
  REQUIRE(rig.write(kSpot + 512, std::string(kPageBytes - 512, 'y')) == Error::none);
  CHECK(rig.read(kSpot, kPageBytes) == std::string(kPageBytes, 'y'));
  CHECK(damage_of(rig).empty());
}

TEST_CASE("a resync around a lost sector leaves the rest of its block right") {
  VolumeRig rig("mirror", 2);
  start_with_data(rig);
  const auto write_around = [&](char letter) {
    REQUIRE(rig.write(kSpot, std::string(1024, letter)) == Error::none);
    REQUIRE(rig.write(kSpot + 1536, std::string(kPageBytes - 1536, letter)) == Error::none);
  };
  for (size_t disk = 0; disk < 2; ++disk) flip(*rig.disks[disk], at_home(rig, disk, kSpot));
  write_around('y');
  rig.wait(std::chrono::seconds(1));
  rig.stop();
  std::array<std::byte, kPageBytes> old{};
  rig.disks[1]->memory.read(at_home(rig, 1, kSpot), old);
  rig.open();
  rig.admin().pin_mode("a", Mode::log);
  write_around('z');
  rig.kill();
  SUBCASE("the other copy has lost the write") { rig.disks[1]->memory.write(at_home(rig, 1, kSpot), old); }
  SUBCASE("it cannot read the block") { make_unreadable(rig, 1, at_home(rig, 1, kSpot)); }

  rig.open();
  rig.wait(std::chrono::seconds(2));
  CHECK(rig.admin().status().disks[1].checksum_errors == 0);
  rig.disks[0]->dead = true;
  CHECK(rig.read(kSpot, 1) + rig.read(kSpot + 1536, 1) == "zz");
  CHECK(rig.read(kSpot + 1024, 1) == kFailure);
}

TEST_CASE("a bad sector of sums gives an event and no error, and they are worked out again") {
  VolumeRig rig("stripe", 1);
  start_with_data(rig);
  SUBCASE("decayed") { flip(*rig.disks[0], label_of(*rig.disks[0]).areas.sums + 20); }
  SUBCASE("unreadable") { make_unreadable(rig, 0, label_of(*rig.disks[0]).areas.sums); }
  CHECK(rig.read(0, 4) == "xxxx");
  CHECK(std::ranges::count(rig.admin().events(), "sums-damaged", &Event::kind) > 0);
  rig.wait(std::chrono::seconds(1));
  rig.stop();
  flip(*rig.disks[0], at_home(rig, 0, 0));
  rig.open();
  CHECK(rig.read(0, 4) == kFailure);
}

TEST_CASE("a scrub checks the sums on the disk, and not those in memory") {
  VolumeRig rig("stripe", 1);
  start_with_data(rig);
  REQUIRE(rig.read(0, 4) == "xxxx");
  flip(*rig.disks[0], label_of(*rig.disks[0]).areas.sums + 20);
  rig.finish(rig.admin().scrub());
  CHECK(std::ranges::count(rig.admin().events(), "sums-damaged", &Event::kind) > 0);
}

TEST_CASE("after a crash, a copy that matches its sum beats one that does not") {
  VolumeRig rig("mirror", 2);
  start_with_data(rig);
  REQUIRE(rig.write(kSpot + kPageBytes, "new") == Error::none);
  rig.kill();
  SUBCASE("the first decays") { flip(*rig.disks[0], at_home(rig, 0, kSpot)); }
  SUBCASE("the second decays") { flip(*rig.disks[1], at_home(rig, 1, kSpot)); }
  rig.open();
  CHECK(rig.read(kSpot, 3) + rig.read(kSpot + kPageBytes, 3) == "xxxnew");
  CHECK(rig.finish(rig.admin().scrub()).repaired == 0);
}

// Replay reads a block that a newer record covers only in part, and would take it for decayed.
TEST_CASE("a crash leaves no outdated sum under a logged trim of a whole extent") {
  Params params;
  params.set("transform", std::string("off"));
  VolumeRig rig("rotate", 1, 64 * kMiB, params);
  rig.settings.extent_bytes = kMiB;
  const std::string old(kPageBytes, 'x');
  const auto holds_old_sum = [&] {
    std::array<std::byte, kPageBytes> page{};
    const Label label = label_of(*rig.disks[0]);
    rig.disks[0]->memory.read(label.areas.sums, page);
    return decode_sum_page(page, label.disk_uuid, 0)[0] == sum_of(std::as_bytes(std::span(old)));
  };
  rig.create();
  for (const std::string& text : {old, std::string(kPageBytes, 'y')}) {
    rig.stop();
    rig.open();
    REQUIRE(rig.write(0, text) == Error::none);
    rig.finish(rig.admin().drain());
  }
  REQUIRE(rig.perform({.kind = Request::Kind::zero, .length = kMiB, .fua = true}) == Error::none);
  rig.kill();
  REQUIRE(holds_old_sum());
  rig.open();
  rig.wait(std::chrono::seconds(1));
  rig.stop();
  CHECK_FALSE(holds_old_sum());
}

TEST_CASE("two copies without sums that differ are reported, and neither is changed") {
  VolumeRig rig("mirror", 2);
  rig.settings.format = 1;
  start_with_data(rig);
  flip(*rig.disks[0], at_home(rig, 0, kSpot));
  const Job job = rig.finish(rig.admin().scrub());
  CHECK((job.state == Job::State::failed && job.repaired == 0));
  CHECK(damage_of(rig) == Listed{{State::differing, kSpot, kPageBytes}});
  std::array<std::byte, 2> bytes{};
  for (size_t disk = 0; disk < 2; ++disk)
    rig.disks[disk]->memory.read(at_home(rig, disk, kSpot), std::span(&bytes.at(disk), 1));
  CHECK(bytes == std::array{std::byte{'y'}, std::byte{'x'}});
}

TEST_CASE("a rebuild goes on around an unreadable sector") {
  VolumeRig rig("mirror", 2);
  SUBCASE("format 1") { rig.settings.format = 1; }
  SUBCASE("format 2") {}
  start_with_data(rig);
  rig.stop();
  rig.disks[1]->absent = true;
  make_unreadable(rig, 0, at_home(rig, 0, kSpot));
  rig.open();
  rig.disks[1] = std::make_shared<TappedDisk>(64 * kMiB);
  CHECK(rig.finish(rig.loop.run(rig.admin().replace_disk("b", rig.found(1)))).state == Job::State::done);
  rig.stop();

  rig.disks[0]->absent = true;
  rig.open();
  CHECK(damage_of(rig) == Listed{{State::lost, kSpot, kPageBytes}});
  CHECK(rig.read(kSpot, 1) == kFailure);
  CHECK((rig.read(0, kSpot) == std::string(kSpot, 'x')));
  CHECK(rig.read(kSpot + kPageBytes, 1) == "x");
  REQUIRE(rig.write(kSpot, std::string(kPageBytes, 'y')) == Error::none);
  CHECK(rig.read(kSpot, 1) == "y");
  CHECK(damage_of(rig).empty());
}

TEST_CASE("labels of format 1 keep its first release away for as long as a range is missing") {
  VolumeRig rig("stripe", 1);
  rig.settings.format = 1;
  rig.start();
  rig.admin().pin_mode("a", Mode::log);
  REQUIRE(rig.write(0, std::string(kPageBytes, 'x')) == Error::none);
  CHECK(label_of(*rig.disks[0]).required_features == 0);
  flip(*rig.disks[0], label_of(*rig.disks[0]).areas.log + 600);
  rig.finish(rig.admin().drain());
  CHECK(label_of(*rig.disks[0]).required_features == kHasMissingRanges);

  rig.kill();
  rig.open();
  CHECK(rig.read(0, 1) == kFailure);
  REQUIRE(rig.write(0, std::string(kPageBytes, 'y')) == Error::none);
  rig.stop();
  CHECK(label_of(*rig.disks[0]).required_features == 0);
}

TEST_CASE("a stale copy gives a block that the current one cannot, if the sum says that it is the same") {
  VolumeRig rig("mirror", 2);
  start_with_data(rig);
  rig.stop();
  rig.disks[1]->absent = true;
  rig.open();
  REQUIRE(rig.write(2 * kMiB, "y") == Error::none);
  rig.stop();
  rig.disks[1]->absent = false;
  make_unreadable(rig, 0, at_home(rig, 0, kSpot));
  rig.open();
  rig.wait(std::chrono::seconds(20));
  CHECK(rig.read(2 * kMiB, 1) + rig.read(kSpot, 1) == "yx");
  CHECK(rig.disks[0]->unreadable.empty());
}

TEST_CASE("any flipped byte in the last batch leaves a flushed write whole on a mirror") {
  for (const uint32_t format : {1U, 2U}) {
    for (const uint64_t byte : {3, 9, 17, 50, 70, 130, 600, 4500, 8150}) {
      CAPTURE(format);
      CAPTURE(byte);
      OffloadRig rig("mirror", 2);
      rig.settings.format = format;
      start_with_data(rig);
      put_to_sleep(rig, "a");
      REQUIRE(rig.write(kSpot, std::string(kPageBytes, 'y')) == Error::none);
      REQUIRE(rig.flush() == Error::none);
      REQUIRE(rig.admin().status().disks[2].log_bytes == kPageBytes);
      rig.kill();
      flip(rig.ssd(), label_of(rig.ssd()).areas.log + byte);
      rig.open();
      for (int read = 0; read < 2; ++read)
        CHECK((rig.read(kSpot, kPageBytes) == std::string(kPageBytes, 'y')));
    }
  }
}

TEST_CASE("a flipped byte in a record is never served") {
  OffloadRig rig("mirror", 2);
  SUBCASE("format 1") { rig.settings.format = 1; }
  SUBCASE("format 2") {}
  start_with_data(rig);
  put_to_sleep(rig, "a");
  REQUIRE(rig.write(kSpot, std::string(kPageBytes, 'y')) == Error::none);
  flip(rig.ssd(), label_of(rig.ssd()).areas.log + 600);
  for (int read = 0; read < 4; ++read) CHECK((rig.read(kSpot, kPageBytes) == std::string(kPageBytes, 'y')));
  CHECK(rig.finish(rig.admin().drain()).state == Job::State::done);
  CHECK(rig.admin().status().disks[2].checksum_errors > 0);
  rig.wait(std::chrono::seconds(20));
  rig.disks[1]->dead = true;
  CHECK((rig.read(kSpot, kPageBytes) == std::string(kPageBytes, 'y')));
}

TEST_CASE("a lost log costs only what it may have held") {
  OffloadRig rig("mirror", 2);
  start_with_data(rig);
  put_to_sleep(rig, "a");
  REQUIRE(rig.write(kSpot, "y") == Error::none);
  REQUIRE(rig.admin().status().disks[2].log_bytes == 1);
  SUBCASE("after a crash") { rig.kill(); }
  SUBCASE("after a stop") { rig.stop(); }
  rig.ssd().absent = true;
  make_unreadable(rig, 1, at_home(rig, 1, kSpot + (64 * kKiB)));
  rig.open();
  CHECK(rig.admin().status().disks[0].stale_bytes <= 16 * kKiB);
  CHECK(rig.read(kSpot, 2) + rig.read(kSpot + (64 * kKiB), 1) == "yxx");
  rig.wait(std::chrono::seconds(20));
  rig.disks[1]->dead = true;
  CHECK(rig.read(kSpot, 2) == "yx");
}

TEST_CASE("with one copy a lost log is refused with both ways on, and the ranges at risk are listed") {
  OffloadRig rig("stripe", 1);
  start_with_data(rig);
  put_to_sleep(rig, "a");
  REQUIRE(rig.write(kSpot, "y") == Error::none);
  rig.admin().pin_mode("a", Mode::regular);
  Range at_risk{0, rig.volume->size_bytes()};
  SUBCASE("the disk slept, and cannot know") {}
  SUBCASE("the disk has the table") {
    rig.admin().pin_speed("a", Speed::high);
    rig.wait(std::chrono::seconds(30));
    rig.stop();
    at_risk = {kSpot, kSpot + 1};
  }
  rig.kill();
  rig.ssd().absent = true;
  const std::string refusal = rig.refusal();
  CHECK((mentions(refusal, "--salvage") && mentions(refusal, "--accept-loss")));
  CHECK(mentions(
      refusal, std::to_string(at_risk.length()) + " bytes at volume offset " + std::to_string(at_risk.from)));
  rig.settings.accept_loss = true;
  rig.open();
  CHECK(damage_of(rig) == Listed{{State::rolled_back, at_risk.from, at_risk.length()}});
  rig.loop.run(rig.admin().forget_damage());
  CHECK(damage_of(rig).empty());
}

TEST_CASE("a disk that comes back after its writes were given up does not differ from the other") {
  OffloadRig rig("mirror", 2);
  start_with_data(rig);
  put_to_sleep(rig, "a");
  REQUIRE(rig.write(kSpot, "y") == Error::none);
  rig.wait(std::chrono::minutes(1));
  rig.kill();
  rig.disks[1]->absent = rig.ssd().absent = true;
  rig.settings.accept_loss = true;
  rig.open();
  REQUIRE(rig.read(kSpot, 1) == "x");
  rig.stop();

  rig.settings.accept_loss = rig.disks[1]->absent = false;
  rig.open();
  rig.wait(std::chrono::seconds(10));
  rig.disks[0]->dead = true;
  CHECK(rig.read(kSpot, 1) == "x");
}

// A mirror with an SSD for each of its disks.
struct TwoLogs : VolumeRig {
  TwoLogs() : VolumeRig("mirror", 4) {
    log_disks = 2;
    settings.power = {"offload"};
    settings.power.params.set("idle_seconds", 3600.0);
    start_with_data(*this);
  }
  // The other disk gets it at home.
  void log_a_byte_for(const std::string& disk, uint64_t offset) {
    put_to_sleep(*this, disk);
    REQUIRE(write(offset, "y") == Error::none);
    admin().pin_mode(disk, Mode::regular);
    admin().pin_speed(disk, Speed::high);
    wait(std::chrono::seconds(30));
  }
};

TEST_CASE_FIXTURE(TwoLogs,
                  "accepting the loss of a log does not put an old image over the rest of an extent") {
  const MemoryDisk image = disks[0]->memory;
  REQUIRE(write(2 * kMiB, "new") == Error::none);
  log_a_byte_for("b", kSpot);
  REQUIRE(admin().status().disks[3].log_bytes == 1);
  stop();
  disks[0]->memory = image;
  disks[3]->absent = true;
  SUBCASE("salvage") { settings.salvage = true; }
  SUBCASE("for good") { settings.accept_loss = true; }
  open();
  CHECK(damage_of(*this) == Listed{{State::rolled_back, kSpot, 1}});
  for (int turn = 0; turn < 2; ++turn) CHECK(read(2 * kMiB, 3) == "new");
}

TEST_CASE_FIXTURE(TwoLogs, "a disk that has only lost a label still gives what a lost log held") {
  log_a_byte_for("b", kSpot);
  stop();
  disks[0]->memory.zero(label_of(*disks[0]).areas.last_label, kPageBytes);
  disks[3]->absent = true;
  SUBCASE("salvage") { settings.salvage = true; }
  SUBCASE("for good") { settings.accept_loss = true; }
  open();
  CHECK(read(kSpot - 1, 3) == "xyx");
}

TEST_CASE_FIXTURE(TwoLogs, "accepting the loss of two logs keeps what either copy has at home") {
  constexpr uint64_t kOther = kSpot + (64 * kKiB);
  log_a_byte_for("a", kSpot);
  log_a_byte_for("b", kOther);
  REQUIRE(admin().status().disks[2].log_bytes + admin().status().disks[3].log_bytes == 2);
  stop();
  disks[2]->absent = disks[3]->absent = true;
  settings.accept_loss = true;
  open();
  CHECK(damage_of(*this) == Listed{{State::rolled_back, kSpot, 1}, {State::rolled_back, kOther, 1}});
  CHECK(read(kSpot, 1) + read(kOther, 1) == "yy");
}

TEST_CASE("a stop with sleeping disks is clean, and wakes none") {
  VolumeRig rig("mirror", 2);
  start_with_data(rig);
  REQUIRE(rig.write(0, "y") == Error::none);
  put_to_sleep(rig, "b");
  SUBCASE("one asleep") {}
  SUBCASE("both asleep") { put_to_sleep(rig, "a"); }
  rig.forget_io();
  rig.stop();
  CHECK(rig.disks[1]->seen.empty());
  rig.open();
  CHECK(std::ranges::count(rig.admin().events(), "recovery", &Event::kind) == 0);
  CHECK(rig.read(0, 2) == "yx");
}

TEST_CASE("sums stay within their memory under scattered writes") {
  VolumeRig rig("stripe", 1, 8 * kGiB);
  rig.settings.checksum_memory_bytes = 256 * kKiB;
  rig.start();
  const auto block = [](uint64_t i) { return std::string(kPageBytes, static_cast<char>('a' + (i % 26))); };
  for (uint64_t i = 0; i < 300; ++i) {
    REQUIRE(rig.write(i * 16 * kMiB, block(i)) == Error::none);
    REQUIRE(rig.admin().status().checksum_memory_bytes <= 256 * kKiB);
  }
  flip(*rig.disks[0], at_home(rig, 0, 0));
  CHECK(rig.read(0, 1) == kFailure);
  for (uint64_t i = 1; i < 300; ++i) REQUIRE((rig.read(i * 16 * kMiB, kPageBytes) == block(i)));
  CHECK(std::ranges::count(rig.admin().events(), "sums-damaged", &Event::kind) == 0);
}

}  // namespace
}  // namespace lull
