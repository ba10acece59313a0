#include "storage/base/error.h"
#include "tests/unit/pool_rig.h"

namespace lull::test {
namespace {

using namespace std::string_literals;

TEST_CASE("pool: settings that cannot work are refused by name") {
  const auto refused = [](size_t disks, const Params::Values& values, const char* naming) {
    CHECK_THROWS_WITH_AS(PoolRig(equal_disks(disks, 8), values), doctest::Contains(naming), Refusal);
  };
  refused(2, {{"copies", 3.0}}, "at least 3 data disks");
  refused(8, {{"copies", 4.0}}, "layout.copies");
  refused(4, {{"hosts", 1.0}}, "layout.hosts must be at least");
  refused(4, {{"hosts", 5.0}}, "only 4 data disks");
  refused(4, {{"exchange", true}}, "layout.exchange needs");
}

TEST_CASE("pool: the first disks are the hosts, and the rest even out the groups") {
  const PoolRig pool({10, 10, 10, 10, 20}, {});
  const std::vector<size_t> hosts = {0, 1, 1, 1, 0};
  for (DiskId disk; disk < 5; ++disk) CHECK(size_t{*pool.layout.offload_host(pool, disk)} == hosts[disk]);
  CHECK(pool.capacity() == 30);
}

TEST_CASE("pool: when a host is lost only its own group gets another") {
  PoolRig pool(equal_disks(6, 10), {});
  pool.disks[0].in_service = false;
  CHECK(pool.layout.offload_host(pool, DiskId(4)) == DiskId(2));
  CHECK(pool.layout.offload_host(pool, DiskId(5)) == DiskId(1));
}

TEST_CASE("pool: capacity counts only room that keeps copies apart") {
  CHECK(PoolRig({10, 10, 10}, {}).capacity() == 10);
  CHECK(PoolRig({10, 10, 10}, {{"hosts", 3.0}}).capacity() == 15);
  CHECK(PoolRig({10, 10, 10}, {{"placement", "random"s}}).capacity() == 15);
  CHECK(PoolRig({100, 10, 10}, {{"placement", "random"s}}).capacity() == 20);
  CHECK(PoolRig({100, 10, 10}, {{"copies", 1.0}}).capacity() == 120);
  CHECK(PoolRig({128, 10}, {{"copies", 1.0}, {"placement", "fill"s}, {"exchange", true}}).capacity() == 135);
}

TEST_CASE("pool: every placement can write its whole capacity on disks of any size") {
  Random random(1);
  for (int round = 0; round < 200; ++round) {
    const std::string placement = random.pick(kPlacements);
    const size_t copies = random.between(1, 3);
    std::vector<uint32_t> slots(random.between(copies, 8));
    for (uint32_t& each : slots) each = random.between(1, 40);
    const auto hosts = static_cast<double>(random.between(copies, slots.size()));
    CAPTURE(round);
    PoolRig pool(slots,
                 {{"placement", placement}, {"copies", static_cast<double>(copies)}, {"hosts", hosts}});
    pool.write_all();
    CHECK(pool.extents_at_risk() == 0);
    if (pool.layout.rules().one_copy_a_group()) CHECK(pool.extents_sharing_a_group() == 0);
  }
}

TEST_CASE("pool: offload-aware fills disks in proportion, and spreads the hosts' copies") {
  PoolRig pool({1000, 1000, 1000, 3000, 3000, 3000}, {{"copies", 3.0}});
  pool.write(0, 2000);
  for (size_t disk = 0; disk < 6; ++disk) {
    CHECK(pool.used(disk) == doctest::Approx(pool.disks[disk].slots / 2.0).epsilon(0.1));
  }
  CHECK(std::ranges::none_of(pool.table, [](const Homes& homes) {
    return std::ranges::count_if(homes, [](DiskId home) { return home < 3; }) > 1;
  }));
}

TEST_CASE("pool: avoid-host lets guests of one group share an extent, but never with their host") {
  PoolRig pool(equal_disks(8, 1000), {{"placement", "avoid-host"s}}, 500);
  pool.write_all();
  CHECK(pool.extents_sharing_a_group() > 0);
  CHECK(std::ranges::none_of(pool.table, [&](const Homes& homes) {
    return pool.layout.offload_host(pool, homes[0]) == homes[1] ||
           pool.layout.offload_host(pool, homes[1]) == homes[0];
  }));
}

TEST_CASE("pool: fill writes to one disk at a time, and does not go back for a small gap") {
  PoolRig pool(equal_disks(4, 100), {{"placement", "fill"s}, {"copies", 1.0}});
  pool.write(0, 150);
  ++pool.disks[0].free_slots;
  pool.table[0].clear();
  pool.write(150, 210);
  CHECK(std::vector{pool.used(0), pool.used(1), pool.used(2), pool.used(3)} ==
        std::vector{99U, 100U, 10U, 0U});
}

TEST_CASE("pool: new extents avoid disks that sleep or are about to") {
  for (const std::string& placement : kPlacements) {
    PoolRig pool(equal_disks(6, 100), {{"placement", placement}}, 50);
    pool.disks[2].resting = true;
    pool.disks[3].speed = Speed::standby;
    pool.write_all();
    CHECK(pool.used(2) + pool.used(3) == 0);
  }
}

TEST_CASE("pool: a dead disk's copies go to groups that lack them") {
  PoolRig pool(equal_disks(8, 100), {{"copies", 3.0}, {"hosts", 4.0}}, 150);
  pool.write_all();
  const DiskId dead(5);
  pool.disks[dead].in_service = false;
  for (ExtentId extent; extent < 150; ++extent) {
    if (std::ranges::count(pool.table[extent], dead) > 0) {
      pool.apply({{extent, dead, pool.layout.rehome(pool, extent, dead).value()}});
    }
  }
  CHECK(pool.moved > 0);
  CHECK(pool.used(dead) == 0);
  CHECK(pool.extents_sharing_a_group() == 0);
}

TEST_CASE("pool: a full pool that gains a disk makes room to write all that it grew by") {
  PoolRig pool(equal_disks(2, 100), {{"placement", "random"s}});
  pool.write_all();
  pool.add_disks({100});
  pool.run_layout();
  CHECK(pool.moved == 0);
  pool.grow(pool.capacity());
  pool.run_layout();
  CHECK(pool.moved == 50);
  pool.write(100, 150);
}

TEST_CASE("pool: copies that had to share a group are parted when they can be") {
  PoolRig pool(equal_disks(3, 20), {}, 10);
  pool.write_all();
  for (ExtentId extent; extent < 10; ++extent) {
    pool.apply({{extent, DiskId(1), DiskId(std::ranges::count(pool.table[extent], DiskId(0)) > 0 ? 2 : 0)}});
  }
  pool.disks[1].in_service = false;
  pool.run_layout();
  CHECK(pool.extents_sharing_a_group() == 10);
  pool.disks[1].in_service = true;
  pool.run_layout();
  CHECK(pool.extents_sharing_a_group() == 0);
}

}  // namespace
}  // namespace lull::test
