// From format 1 to format 2, and disks whose ends other programs have had their way with.
#include "storage/volume/upgrade.h"

#include "tests/unit/cut_short.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

const std::string kData(3 * kMiB, 'x');

// With a live record.
void make_old_volume(VolumeRig& rig) {
  rig.settings.format = 1;
  rig.start();
  REQUIRE(rig.write(0, kData) == Error::none);
  rig.admin().pin_mode("a", Mode::log);
  REQUIRE(rig.write(kData.size(), "logged") == Error::none);
  rig.stop();
}

Upgrade upgrade(VolumeRig& rig, bool partial = false) {
  return rig.loop.run(upgrade_volume(rig.environment(), rig.settings, rig.all_found(), partial));
}

bool is_whole(VolumeRig& rig) { return rig.read(0, kData.size() + 6) == kData + "logged"; }

std::string open_with_content(VolumeRig& rig, const std::string& content) {
  std::vector<FoundDisk> disks = rig.all_found();
  disks[0].content = content;
  try {
    rig.volume = rig.loop.run(Volume::open(rig.environment(), rig.settings, disks));
  } catch (const Refusal& refusal) {
    return refusal.what();
  }
  return "";
}

void write_gpt(TappedDisk& disk) {
  const std::vector<std::byte> table(34 * kSectorBytes, std::byte{0xee});
  disk.memory.write({}, table);
  disk.memory.write({disk.traits().size_bytes - table.size()}, table);
}

TEST_CASE("an upgrade adds sums in place, and a scrub seals the old data") {
  for (const char* layout : {"stripe", "mirror", "rotate", "pool"}) {
    CAPTURE(layout);
    VolumeRig rig(layout, 4);
    make_old_volume(rig);
    rig.open();
    CHECK(rig.admin().status().format == 1);
    rig.stop();
    CHECK(upgrade(rig).adds_checksums);
    CHECK_FALSE(upgrade(rig).changed);

    rig.open();
    CHECK(rig.finish(rig.admin().jobs().back().id).kind == Job::Kind::scrub);
    rig.stop();
    rig.open();
    CHECK(is_whole(rig));
    CHECK(std::ranges::count(rig.admin().events(), "sums-damaged", &Event::kind) == 0);
    CHECK(std::ranges::all_of(rig.admin().status().disks, &DiskStatus::checksums));
  }
}

TEST_CASE("an upgrade that is cut short at any operation leaves a whole volume") {
  VolumeRig rig("mirror", 2);
  make_old_volume(rig);
  cut_short_until_done(
      rig, 1, [](VolumeRig& stopped) { upgrade(stopped); },
      [&] {
        REQUIRE(is_whole(rig));
        rig.stop();
      });
  CHECK(label_of(*rig.disks[1]).version == 2);
}

TEST_CASE("an upgrade says that a disk has no room for sums before it changes anything") {
  VolumeRig rig("mirror", 2, 8 * kTiB);
  make_old_volume(rig);
  rig.forget_io();
  CHECK_THROWS_WITH_AS(upgrade(rig), doctest::Contains("disk a has no room for checksums"), Refusal);
  CHECK(rig.disks[0]->count(DiskOp::Kind::write) == 0);

  CHECK(upgrade(rig, true).notes.size() == 2);
  rig.open();
  for (const uint64_t size : {8 * kTiB, 9 * kTiB}) {
    rig.disks[1] = std::make_shared<TappedDisk>(size);
    CHECK(rig.finish(rig.loop.run(rig.admin().replace_disk("b", rig.found(1)))).state == Job::State::done);
    CHECK(rig.admin().status().disks.back().checksums == (size > 8 * kTiB));
  }
  CHECK(is_whole(rig));
}

TEST_CASE("an empty partition table costs a disk of format 2 nothing, and is cleared") {
  VolumeRig rig("stripe", 1);
  make_old_volume(rig);
  upgrade(rig);
  write_gpt(*rig.disks[0]);
  CHECK(open_with_content(rig, "an empty partition table (gpt)").empty());
  CHECK(is_whole(rig));
  std::array<std::byte, kSectorBytes> last{};
  rig.disks[0]->memory.read({(64 * kMiB) - kSectorBytes}, last);
  CHECK(last == std::array<std::byte, kSectorBytes>{});
}

TEST_CASE("a disk of format 1 that has lost both labels to a GPT is found by its table") {
  VolumeRig rig("stripe", 1);
  make_old_volume(rig);
  write_gpt(*rig.disks[0]);
  const std::string refusal = open_with_content(rig, "an empty partition table (gpt)");
  CHECK((mentions(refusal, "partition table") && mentions(refusal, "--accept-loss") &&
         !mentions(refusal, "create")));
  rig.settings.accept_loss = true;
  CHECK(open_with_content(rig, "an empty partition table (gpt)").empty());
  rig.stop();
  rig.settings.accept_loss = false;
  rig.open();
  CHECK(is_whole(rig));
}

TEST_CASE("a disk that has been formatted over can be salvaged, and nothing else") {
  VolumeRig rig("stripe", 1);
  make_old_volume(rig);
  upgrade(rig);
  rig.disks[0]->memory.zero({}, 64 * kKiB);
  rig.settings.accept_loss = true;
  CHECK(mentions(open_with_content(rig, "a file system (ext4)"), "--salvage"));
  rig.settings.salvage = true;
  CHECK(open_with_content(rig, "a file system (ext4)").empty());
  CHECK(is_whole(rig));
}

TEST_CASE("a disk serves though a dock hides its last sector") {
  VolumeRig rig("stripe", 1);
  make_old_volume(rig);
  SUBCASE("format 1") {}
  SUBCASE("format 2") { upgrade(rig); }
  for (const uint64_t hidden : {kSectorBytes, uint64_t{0}}) {
    rig.disks[0]->hidden_bytes = hidden;
    rig.open();
    CHECK(is_whole(rig));
    CHECK(std::ranges::count(rig.admin().events(), "disk-shrunk", &Event::kind) == (hidden > 0 ? 1 : 0));
    rig.stop();
  }
  rig.disks[0]->hidden_bytes = 2 * kMiB;
  CHECK(mentions(rig.refusal(), "shrunk by 2097152 bytes"));
}

}  // namespace
}  // namespace lull
