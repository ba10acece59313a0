// Disks that leave, come back, differ or disagree.
#include "storage/volume/inspect.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

using Kind = DiskOp::Kind;

void run_alone(VolumeRig& rig, size_t disk, const std::string& text) {
  rig.disks[1 - disk]->absent = true;
  rig.open();
  REQUIRE(rig.write(0, text) == Error::none);
  rig.stop();
  rig.disks[1 - disk]->absent = false;
}

TEST_CASE("halves of a mirror that each ran alone are refused until one is chosen") {
  VolumeRig rig("mirror", 2);
  rig.create();
  run_alone(rig, 0, "from a");
  run_alone(rig, 1, "from b");
  CHECK(mentions(rig.refusal(), "split histories"));

  std::string keep;
  SUBCASE("the first") { keep = "a"; }
  SUBCASE("the second") { keep = "b"; }
  rig.settings.keep_disk = keep;
  rig.open();
  CHECK(rig.read(0, 6) == "from " + keep);
  CHECK(rig.finish(rig.admin().scrub()).repaired == 0);
  rig.stop();
  rig.settings.keep_disk.clear();
  rig.disks[keep == "a" ? 0 : 1]->absent = true;
  rig.open();
  CHECK(rig.read(0, 6) == "from " + keep);
}

TEST_CASE("a disk that ran alone is not taken back while serving") {
  VolumeRig rig("mirror", 2);
  rig.create();
  run_alone(rig, 1, "from b");
  rig.disks[1]->absent = true;
  rig.open();
  rig.disks[1]->absent = false;
  CHECK_THROWS_AS(rig.loop.run(rig.admin().return_disk("b", rig.found(1))), Refusal);
}

TEST_CASE("a returning disk gets only what changed, and a new one only what was written") {
  VolumeRig rig("mirror", 2, kGiB);
  rig.start();
  for (uint64_t i = 0; i < 8; ++i) REQUIRE(rig.write(i * 100 * kMiB, std::string(kMiB, 'x')) == Error::none);
  rig.stop();
  rig.disks[1]->absent = true;
  rig.open();
  REQUIRE(rig.write(0, "changed") == Error::none);
  CHECK(rig.admin().status().state == VolumeState::degraded);

  rig.disks[1]->absent = false;
  rig.forget_io();
  CHECK(rig.finish(rig.loop.run(rig.admin().return_disk("b", rig.found(1)))).state == Job::State::done);
  CHECK(rig.disks[1]->bytes(Kind::write) / kMiB == 1);

  rig.disks.push_back(std::make_shared<TappedDisk>(kGiB));
  CHECK(rig.finish(rig.loop.run(rig.admin().replace_disk("a", rig.found(2)))).state == Job::State::done);
  CHECK(rig.disks[2]->bytes(Kind::write) / kMiB == 8);
  CHECK(rig.admin().status().state == VolumeState::healthy);
  rig.disks[1]->dead = true;
  CHECK(rig.read(0, 8) == "changedx");
}

TEST_CASE("a scrub goes on after a restart from where it was") {
  Params params;
  params.set("copies", 3.0);
  VolumeRig rig("mirror", 3, 64 * kMiB, params);
  rig.settings.copier_bytes_per_second = kMiB;
  rig.start();
  REQUIRE(rig.write(0, std::string(30 * kMiB, 'x')) == Error::none);
  const std::array rot{std::byte{1}};
  rig.disks[0]->memory.write(label_of(*rig.disks[0]).areas.data + (29 * kMiB), rot);

  rig.admin().scrub();
  rig.wait(std::chrono::seconds(20));
  rig.stop();
  rig.open();
  const Job resumed = rig.admin().jobs().back();
  CHECK(resumed.kind == Job::Kind::scrub);
  rig.forget_io();
  CHECK(rig.finish(resumed.id).repaired == 1);
  CHECK(rig.disks[1]->bytes(Kind::read) < 15 * kMiB);
  rig.disks[1]->dead = rig.disks[2]->dead = true;
  CHECK(rig.read(29 * kMiB, 1) == "x");
}

TEST_CASE("a stripe without a disk is refused by name, and a salvage reads the rest") {
  VolumeRig rig("stripe", 2);
  rig.start();
  REQUIRE(rig.write(0, std::string(2 * kMiB, 'x')) == Error::none);
  rig.stop();
  rig.disks[1]->absent = true;
  CHECK(mentions(rig.refusal(), "disk b is missing"));

  rig.settings.salvage = true;
  rig.forget_io();
  rig.open();
  CHECK(rig.read(0, 1) == "x");
  CHECK(rig.read(kMiB, 1) == describe(Error::io));
  CHECK(rig.write(0, "y") == Error::read_only);
  rig.stop();
  CHECK(rig.disks[0]->count(Kind::read) == rig.disks[0]->seen.size());
}

TEST_CASE("an old image of a stripe's disk is refused") {
  VolumeRig rig("stripe", 2);
  rig.start();
  REQUIRE(rig.write(0, std::string(2 * kMiB, 'x')) == Error::none);
  const MemoryDisk image = rig.disks[1]->memory;
  REQUIRE(rig.write(kMiB, "newer") == Error::none);
  rig.stop();
  rig.disks[1]->memory = image;
  CHECK(mentions(rig.refusal(), "disk b is an image from another time"));
}

TEST_CASE("a label with a required feature or a version from the future is refused") {
  for (const bool by_version : {true, false}) {
    VolumeRig rig("mirror", 2);
    rig.create();
    Label label = label_of(*rig.disks[1]);
    if (by_version) ++label.version;
    if (!by_version) label.required_features = 4;
    std::array<std::byte, kPageBytes> page{};
    encode_label(label, page);
    rig.disks[1]->memory.write({}, page);
    CHECK(mentions(rig.refusal(), "newer release"));
  }
}

TEST_CASE("a check after a crash explains and writes nothing") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, "x") == Error::none);
  rig.kill();
  rig.disks[0]->absent = true;
  rig.forget_io();
  const Inspection inspection =
      rig.loop.run(inspect_volume(rig.environment(), rig.settings, rig.all_found()));
  CHECK(inspection.can_serve);
  CHECK_FALSE(inspection.clean);
  CHECK(inspection.status.value().state == VolumeState::degraded);
  CHECK(std::ranges::count(inspection.findings, "disk-missing", &Event::kind) == 1);
  CHECK(rig.disks[1]->count(Kind::read) == rig.disks[1]->seen.size());
}

TEST_CASE("labels and logs leave at least half of a small disk for data") {
  for (const uint64_t disk_bytes : {4 * kMiB, 16 * kMiB, 100 * kMiB}) {
    for (const char* layout : {"stripe", "rotate"}) {
      VolumeRig rig(layout, 1, disk_bytes);
      CHECK(plan_volume(rig.registry, rig.settings, rig.all_found()) >= disk_bytes / 2);
    }
  }
}

}  // namespace
}  // namespace lull
