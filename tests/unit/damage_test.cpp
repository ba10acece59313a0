// Damage at rest, and users' mistakes with disks.
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

// Logs 20 MiB on every disk before the first flush, and a little after it.
void fill_logs(VolumeRig& rig) {
  rig.start();
  for (const DiskStatus& disk : rig.admin().status().disks) rig.admin().pin_mode(disk.name, Mode::log);
  for (uint64_t i = 0; i <= 20; ++i) {
    if (i == 20) REQUIRE(rig.flush() == Error::none);
    REQUIRE(rig.write(i * kMiB, std::string(kMiB, 'x')) == Error::none);
  }
}

void damage_second_batch(TappedDisk& disk) { flip(disk, label_of(disk).areas.log + (3 * kMiB / 2)); }

TEST_CASE("damage far from the end of the only log costs its sector") {
  VolumeRig rig("stripe", 1, 512 * kMiB);
  fill_logs(rig);
  rig.kill();
  damage_second_batch(*rig.disks[0]);
  flip(*rig.disks[0], label_of(*rig.disks[0]).areas.log + 30);  // the first batch's header
  rig.open();
  CHECK(rig.finish(rig.admin().drain()).state == Job::State::done);
  rig.wait(std::chrono::seconds(1));
  const DamageList damage = rig.admin().damage();
  REQUIRE(damage.size() == 1);
  const uint64_t lost = damage[0].offset.bytes;
  CHECK(damage[0].length == kSectorBytes);
  CHECK(rig.read(lost, 1) == describe(Error::io));
  CHECK((rig.read(0, lost) + rig.read(lost + kSectorBytes, (21 * kMiB) - lost - kSectorBytes) ==
         std::string((21 * kMiB) - kSectorBytes, 'x')));
}

TEST_CASE("in format 1 that damage is refused, until the loss is accepted") {
  VolumeRig rig("stripe", 1, 512 * kMiB);
  rig.settings.format = 1;
  fill_logs(rig);
  rig.kill();
  damage_second_batch(*rig.disks[0]);
  CHECK(mentions(rig.refusal(), "disk a has a damaged log"));

  rig.settings.accept_loss = true;
  rig.open();
  rig.kill();
  rig.settings.accept_loss = false;
  rig.open();
  CHECK(rig.read(kMiB - 1, 2) == std::string("x\0", 2));
  CHECK((rig.read(2 * kMiB, 19 * kMiB) == std::string(19 * kMiB, 'x')));
  CHECK(rig.write(kMiB, "y") == Error::none);
}

TEST_CASE("a damaged record of a mirror is rebuilt from the other copy") {
  VolumeRig rig("mirror", 2, 512 * kMiB);
  fill_logs(rig);
  SUBCASE("found by recovery") { rig.kill(); }
  SUBCASE("found by replay") { rig.stop(); }
  damage_second_batch(*rig.disks[0]);
  rig.open();
  rig.wait(std::chrono::seconds(30));
  CHECK(rig.finish(rig.admin().scrub()).repaired == 0);
  rig.disks[1]->dead = true;
  CHECK((rig.read(0, 21 * kMiB) == std::string(21 * kMiB, 'x')));
}

TEST_CASE("a batch that was torn does not pass for a later one whose write the disk has lost") {
  VolumeRig rig("stripe", 1);
  rig.start();
  rig.admin().pin_mode("a", Mode::log);
  REQUIRE(rig.write(0, "torn") == Error::none);
  rig.kill();
  TappedDisk& disk = *rig.disks[0];
  const DiskOffset log = label_of(disk).areas.log;
  flip(disk, log + 512);
  rig.open();

  std::vector<std::byte> before(kPageBytes);
  disk.memory.read(log, before);
  rig.admin().pin_mode("a", Mode::log);
  REQUIRE(rig.write(kPageBytes, "flushed") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.wait(std::chrono::seconds(15));
  rig.kill();
  disk.memory.write(log, before);
  CHECK(mentions(rig.refusal(), "disk a has a damaged log"));
}

TEST_CASE("damage to the last batch of a quiet log is not taken for a torn write") {
  VolumeRig rig("stripe", 1);
  rig.start();
  rig.admin().pin_mode("a", Mode::log);
  REQUIRE(rig.write(0, "x") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.wait(std::chrono::seconds(15));
  rig.kill();
  flip(*rig.disks[0], label_of(*rig.disks[0]).areas.log + 512);
  rig.open();
  CHECK(rig.read(0, 1) == describe(Error::io));
}

TEST_CASE("a record that others have given way to is not taken for torn when it decays") {
  for (char last = 'b'; last <= 'm'; ++last) {
    VolumeRig rig("stripe", 1);
    rig.start();
    rig.admin().pin_mode("a", Mode::log);
    for (char letter = 'a'; letter <= last; ++letter) {
      rig.forget_io();
      REQUIRE(rig.write(0, std::string(kMiB / 2, letter)) == Error::none);
      REQUIRE(rig.flush() == Error::none);
      rig.wait(std::chrono::seconds(2));
    }
    const DiskOp batch = std::ranges::max(rig.disks[0]->seen, {}, &DiskOp::length);
    rig.kill();
    flip(*rig.disks[0], batch.offset + (batch.length / 2));
    rig.open();
    const std::string read = rig.read(0, kMiB / 2);
    CHECK((read == describe(Error::io) || read == std::string(kMiB / 2, static_cast<char>(last - 1))));
  }
}

TEST_CASE("a pool with one copy goes on without a disk only if the loss is accepted") {
  Params params;
  params.set("copies", 1.0);
  VolumeRig rig("pool", 3, 64 * kMiB, params);
  rig.settings.size_bytes = 32 * kMiB;
  rig.start();
  REQUIRE(rig.write(0, std::string(32 * kMiB, 'x')) == Error::none);
  const uint64_t lost_bytes = rig.admin().status().disks[2].used_bytes;
  REQUIRE(lost_bytes > 0);
  rig.stop();
  rig.disks[2]->absent = true;
  CHECK(mentions(rig.refusal(), "disk c is missing"));

  rig.settings.accept_loss = true;
  rig.open();
  CHECK(static_cast<uint64_t>(std::ranges::count(rig.read(0, 32 * kMiB), '\0')) == lost_bytes);
  CHECK(rig.write(0, std::string(32 * kMiB, 'y')) == Error::none);
}

TEST_CASE("an old image that was started alone does not overwrite the current disk") {
  VolumeRig rig("mirror", 2);
  rig.create();
  const MemoryDisk backup = rig.disks[0]->memory;
  rig.open();
  REQUIRE(rig.write(0, "newer") == Error::none);
  rig.kill();
  rig.disks[0]->memory = backup;
  rig.disks[1]->absent = true;
  rig.open();
  rig.stop();
  rig.disks[1]->absent = false;
  CHECK(mentions(rig.refusal(), "split histories"));

  std::string expected = "newer";
  rig.settings.keep_disk = "b";
  SUBCASE("keeping the current disk") {}
  SUBCASE("keeping the image") {
    rig.settings.keep_disk = "a";
    expected.assign(5, '\0');
  }
  rig.open();
  CHECK(rig.read(0, 5) == expected);
}

void copy_part(const MemoryDisk& from, TappedDisk& to, DiskOffset offset, uint64_t length) {
  std::vector<std::byte> bytes(length);
  from.read(offset, bytes);
  to.memory.write(offset, bytes);
}

// Writes 30 MiB, and then leaves disk a as a wipe or a copy would that was cut short.
void overwrite_in_part(VolumeRig& rig) {
  rig.create();
  TappedDisk& disk = *rig.disks[0];
  rig.open();
  const MemoryDisk old_image = disk.memory;
  REQUIRE(rig.write(0, std::string(30 * kMiB, 'x')) == Error::none);
  rig.stop();
  SUBCASE("wiped from the start") { disk.memory.zero({}, 20 * kMiB); }
  SUBCASE("copied to a blank disk") { disk.memory.zero({20 * kMiB}, 44 * kMiB); }
  SUBCASE("restored from an old image") { copy_part(old_image, disk, {}, 20 * kMiB); }
  SUBCASE("copied over an old image") { copy_part(old_image, disk, {20 * kMiB}, 44 * kMiB); }
}

TEST_CASE("a disk that is partly overwritten is rebuilt") {
  VolumeRig rig("mirror", 2);
  overwrite_in_part(rig);
  rig.open();
  CHECK(rig.finish(rig.admin().scrub()).repaired == 0);
  rig.disks[1]->dead = true;
  CHECK((rig.read(0, 30 * kMiB) == std::string(30 * kMiB, 'x')));
}

TEST_CASE("a disk that is partly overwritten is rebuilt when it comes back online") {
  VolumeRig rig("mirror", 2);
  overwrite_in_part(rig);
  rig.disks[0]->absent = true;
  rig.open();
  rig.disks[0]->absent = false;
  CHECK(rig.finish(rig.loop.run(rig.admin().replace_disk("a", rig.found(0)))).state == Job::State::done);
  rig.disks[1]->dead = true;
  CHECK((rig.read(0, 30 * kMiB) == std::string(30 * kMiB, 'x')));
}

TEST_CASE("a disk that is partly overwritten is refused if it has the only copy") {
  VolumeRig rig("stripe", 1);
  overwrite_in_part(rig);
  CHECK_FALSE(rig.refusal().empty());
}

TEST_CASE("the only disk survives a wiped first label, or either label's decay") {
  VolumeRig rig("stripe", 1);
  rig.start();
  REQUIRE(rig.write(0, "data") == Error::none);
  rig.stop();
  TappedDisk& disk = *rig.disks[0];
  SUBCASE("wiped") { disk.memory.zero({}, kMiB + kPageBytes); }
  SUBCASE("the first decays") { flip(disk, label_of(disk).areas.first_label + 100); }
  SUBCASE("the last decays") { flip(disk, label_of(disk).areas.last_label + 8); }
  rig.open();
  CHECK(rig.read(0, 4) == "data");
}

TEST_CASE("the only disk survives its first label's decay after two starts that were cut short") {
  VolumeRig rig("stripe", 1, 16 * kMiB);
  rig.start();
  REQUIRE(rig.write(0, "data") == Error::none);
  rig.stop();
  TappedDisk& disk = *rig.disks[0];
  const auto gets_through = [&](size_t operations) {
    disk.operations_left = std::make_shared<size_t>(operations);
    rig.refusal();
    const bool has_started = rig.volume != nullptr;
    rig.kill();
    disk.operations_left.reset();
    return has_started;
  };
  const MemoryDisk stopped = disk.memory;
  for (size_t first = 0; disk.memory = stopped, !gets_through(first); ++first) {
    const MemoryDisk cut_once = disk.memory;
    for (size_t second = 0; disk.memory = cut_once, !gets_through(second); ++second) {
      flip(disk, label_of(disk).areas.first_label + 100);
      REQUIRE(rig.refusal() == "");
      rig.kill();
    }
  }
}

TEST_CASE("a volume that has failed lists nothing as lost, since its disks may all come back") {
  VolumeRig rig("stripe", 2);
  rig.start();
  REQUIRE(rig.write(0, std::string(2 * kMiB, 'x')) == Error::none);
  rig.disks[1]->fails_flush = true;
  REQUIRE(rig.flush() == Error::io);
  const uint64_t data = label_of(*rig.disks[0]).areas.data.bytes;
  rig.disks[0]->unreadable.add({data, data + kMiB});
  CHECK(rig.read(0, 1) == describe(Error::io));
  CHECK(rig.admin().damage().empty());
}

TEST_CASE("images taken while serving are refused after a stop, though they hold every table") {
  VolumeRig rig("stripe", 3);
  rig.start();
  REQUIRE(rig.write(0, std::string(8 * kMiB, 'o')) == Error::none);
  const std::array images = {rig.disks[0]->memory, rig.disks[1]->memory};
  REQUIRE(rig.write(0, std::string(8 * kMiB, 'n')) == Error::none);
  rig.stop();
  for (size_t disk = 0; disk < images.size(); ++disk) rig.disks[disk]->memory = images.at(disk);
  CHECK(mentions(rig.refusal(), "disk c has been used since"));
}

TEST_CASE("disks of two copies of a volume do not mix, though each has been started as often") {
  VolumeRig rig("mirror", 2);
  rig.create();
  const std::array backups = {rig.disks[0]->memory, rig.disks[1]->memory};
  rig.open();
  REQUIRE(rig.write(0, "first") == Error::none);
  rig.stop();
  const MemoryDisk kept = std::exchange(rig.disks[0]->memory, backups[0]);
  rig.disks[1]->memory = backups[1];
  rig.open();
  REQUIRE(rig.write(0, "other") == Error::none);
  rig.stop();
  rig.disks[0]->memory = kept;
  CHECK(mentions(rig.refusal(), "split histories"));
  rig.settings.keep_disk = "a";
  rig.open();
  for (int read = 0; read < 2; ++read) CHECK(rig.read(0, 5) == "first");
}

TEST_CASE("an outdated copy is read when the loss of the current one is accepted") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, std::string(8 * kMiB, 'x')) == Error::none);
  rig.stop();
  rig.disks[1]->absent = true;
  rig.open();
  REQUIRE(rig.write(0, "y") == Error::none);
  rig.stop();
  rig.disks[1]->absent = false;
  rig.settings.copier_bytes_per_second = 1;
  rig.open();
  rig.kill();
  rig.disks[0]->absent = true;
  CHECK(mentions(rig.refusal(), "disk b is out of date"));
  SUBCASE("salvage") { rig.settings.salvage = true; }
  SUBCASE("for good") { rig.settings.accept_loss = true; }
  rig.open();
  CHECK((rig.read(1, (8 * kMiB) - 1) == std::string((8 * kMiB) - 1, 'x')));
}

TEST_CASE("accepting an old image keeps the records that an SSD holds for it") {
  VolumeRig rig("stripe", 2);
  rig.log_disks = 1;
  rig.settings.power = {"offload"};
  rig.start();
  REQUIRE(rig.write(0, "old") == Error::none);
  rig.stop();
  const MemoryDisk image = rig.disks[0]->memory;
  rig.open();
  rig.admin().pin_speed("a", Speed::standby);
  rig.wait(std::chrono::seconds(30));
  REQUIRE(rig.write(0, "new") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.kill();
  rig.disks[0]->memory = image;
  REQUIRE(mentions(rig.refusal(), "--accept-loss"));
  rig.settings.accept_loss = true;
  rig.open();
  CHECK(rig.read(0, 3) == "new");
}

TEST_CASE("a mirror starts though a disk cannot be probed and has no label") {
  VolumeRig rig("mirror", 2);
  rig.create();
  rig.disks[0]->memory.zero({}, 64 * kMiB);
  std::vector<FoundDisk> disks = rig.all_found();
  disks[0].content = kUnreadableContent;
  rig.volume = rig.loop.run(Volume::open(rig.environment(), {}, disks));
  CHECK(rig.admin().status().state == VolumeState::degraded);
}

TEST_CASE("a former member that was formatted does not join on the strength of its last label") {
  VolumeRig rig("mirror", 2);
  rig.create();
  rig.disks[0]->absent = true;
  rig.open();
  rig.disks[0]->absent = false;
  rig.disks[0]->memory.zero({}, kMiB);
  FoundDisk formatted = rig.found(0);
  formatted.content = "an ext4 file system";
  CHECK_THROWS_WITH_AS(rig.loop.run(rig.admin().replace_disk("a", formatted)), doctest::Contains("ext4"),
                       Refusal);
}

TEST_CASE("a disk that was formatted behind its label is refused") {
  VolumeRig rig("mirror", 2);
  rig.create();
  std::vector<FoundDisk> disks = rig.all_found();
  disks[0].content = "a RAID member";
  rig.volume = rig.loop.run(Volume::open(rig.environment(), {}, disks));  // a probe may see clients' data
  rig.stop();
  flip(*rig.disks[0], {kPageBytes});
  CHECK_THROWS_AS(rig.loop.run(Volume::open(rig.environment(), {}, disks)), Refusal);
}

TEST_CASE("a name too long for a label is refused at a start, and nothing is written") {
  VolumeRig rig("mirror", 2);
  rig.create();
  std::vector<FoundDisk> disks = rig.all_found();
  disks[0].settings.name.assign(kMaxNameBytes + 1, 'n');
  CHECK_THROWS_AS(rig.loop.run(Volume::open(rig.environment(), {}, disks)), Refusal);
  CHECK(rig.refusal().empty());
}

TEST_CASE("a scrub of three copies votes page by page") {
  Params params;
  params.set("copies", 3.0);
  VolumeRig rig("mirror", 3, 64 * kMiB, params);
  rig.settings.checksums = false;
  rig.start();
  REQUIRE(rig.write(0, std::string(kMiB, 'x')) == Error::none);
  for (size_t disk = 0; disk < 2; ++disk)
    flip(*rig.disks[disk], label_of(*rig.disks[disk]).areas.data + (disk * 500 * kKiB));
  CHECK(rig.finish(rig.admin().scrub()).repaired == 2);
  for (int read = 0; read < 3; ++read) CHECK((rig.read(0, kMiB) == std::string(kMiB, 'x')));
}

}  // namespace
}  // namespace lull
