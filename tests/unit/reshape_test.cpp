// Disks that are enlarged in place, and a mirror that becomes a pool.
#include "storage/volume/reshape.h"

#include "tests/unit/cut_short.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

constexpr uint64_t kSmall = 16 * kMiB;
constexpr uint64_t kLarge = 48 * kMiB;

// With data at both ends, and a live record. The disks then show their whole size.
std::string fill_small_volume(VolumeRig& rig) {
  for (const auto& disk : rig.disks) disk->hidden_bytes = kLarge - kSmall;
  rig.start();
  std::string data(rig.volume->size_bytes(), '\0');
  for (const uint64_t offset : {uint64_t{0}, data.size() - (64 * kKiB)}) {
    data.replace(offset, 64 * kKiB, 64 * kKiB, 'x');
    REQUIRE(rig.write(offset, data.substr(offset, 64 * kKiB)) == Error::none);
  }
  rig.admin().pin_mode("a", Mode::log);
  data.replace(100, 6, "logged");
  REQUIRE(rig.write(100, "logged") == Error::none);
  rig.stop();
  for (const auto& disk : rig.disks) disk->hidden_bytes = 0;
  return data;
}

size_t enlarge(VolumeRig& rig) {
  return rig.loop.run(enlarge_disks(rig.environment(), rig.settings, rig.all_found())).size();
}

bool convert(VolumeRig& rig) {
  return rig.loop.run(convert_to_pool(rig.environment(), rig.settings, rig.all_found()));
}

// Fills all the new room, which overwrites where the sums and the last label were, and scrubs.
void grow_and_verify(VolumeRig& rig, const std::string& data) {
  rig.loop.run(rig.admin().grow(std::nullopt));
  REQUIRE(rig.volume->size_bytes() > 2 * data.size());
  const std::string more(rig.volume->size_bytes() - data.size(), 'y');
  REQUIRE(rig.write(data.size(), more) == Error::none);
  rig.stop();
  rig.open();
  const Job scrub = rig.finish(rig.admin().scrub());
  CHECK(scrub.state == Job::State::done);
  CHECK(scrub.repaired == 0);
  CHECK((rig.read(0, data.size()) == data));
  CHECK((rig.read(data.size(), more.size()) == more));
  CHECK(std::ranges::count(rig.admin().events(), "sums-damaged", &Event::kind) == 0);
}

TEST_CASE("enlarged disks let a volume grow, and its old data keeps its sums") {
  for (const auto& [layout, count] :
       {std::pair("stripe", 2), std::pair("mirror", 2), std::pair("pool", 2), std::pair("parity", 3)}) {
    const std::string name = layout;
    CAPTURE(name);
    VolumeRig rig(name, count, kLarge);
    const std::string data = fill_small_volume(rig);
    CHECK(enlarge(rig) == rig.disks.size());
    CHECK(enlarge(rig) == 0);
    rig.open();
    grow_and_verify(rig, data);
    if (name == "stripe") continue;
    rig.stop();
    rig.disks[0]->absent = true;
    rig.open();
    const std::string all = data + std::string(rig.volume->size_bytes() - data.size(), 'y');
    for (uint64_t offset = 0; offset < all.size(); offset += 16 * kMiB) {
      const std::string part = all.substr(offset, 16 * kMiB);
      CHECK((rig.read(offset, part.size()) == part));
    }
  }
}

TEST_CASE("an enlargement or a conversion that is cut short at any operation leaves a whole volume") {
  std::function<void(VolumeRig&)> change = enlarge;
  SUBCASE("enlargement") {}
  SUBCASE("conversion") { change = convert; }
  VolumeRig rig("mirror", 2, kLarge);
  const std::string data = fill_small_volume(rig);
  cut_short_until_done(rig, 3, change, [&] {
    const uint64_t end = data.size() - (64 * kKiB);
    REQUIRE(
        (rig.read(0, 64 * kKiB) + rig.read(end, 64 * kKiB) == data.substr(0, 64 * kKiB) + data.substr(end)));
    rig.wait(std::chrono::minutes(1));
    REQUIRE(rig.admin().status().state == VolumeState::healthy);
    rig.stop();
    change(rig);
  });
}

TEST_CASE("a mirror that has become a pool takes more disks, and survives the loss of an old one") {
  VolumeRig rig("mirror", 2, kLarge);
  const std::string data = fill_small_volume(rig);
  CHECK(convert(rig));
  CHECK_FALSE(convert(rig));
  rig.open();
  for (size_t disk = 2; disk < 4; ++disk) {
    rig.disks.push_back(std::make_shared<TappedDisk>(kLarge));
    rig.loop.run(rig.admin().add_disk(rig.found(disk)));
  }
  grow_and_verify(rig, data);
  rig.stop();
  rig.disks[0]->absent = true;
  rig.open();
  CHECK((rig.read(0, data.size()) == data));
}

TEST_CASE("a mirror that is striped cannot become a pool") {
  VolumeRig rig("mirror", 4);
  rig.create();
  CHECK_THROWS_WITH_AS(convert(rig), doctest::Contains("only a mirror of two or three disks"), Refusal);
}

}  // namespace
}  // namespace lull
