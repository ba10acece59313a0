#include "tests/unit/pool_rig.h"

namespace lull::test {
namespace {

using namespace std::string_literals;

PoolController controller(const Params::Values& values) {
  Params params = params_of(values);
  if (!params.has("busy_share")) params.set("busy_share", 0.6);
  return PoolController(params);
}

TEST_CASE("pool controller: the copies moved are what each strategy's odds predict") {
  // For 12 sleepers of 16 disks in 4 groups, with 3 copies.
  const std::map<std::string, double> moves_per_extent = {
      {"no-offload", 2.25}, {"random", 0.764}, {"avoid-host", 0.587}, {"offload-aware", 0.25}};
  for (const auto& each : moves_per_extent) {
    CAPTURE(each.first);
    PoolRig pool(equal_disks(16, 4000), {{"placement", each.first}, {"copies", 3.0}, {"hosts", 4.0}}, 2000);
    pool.write_all();
    PoolController policy = controller({{"awake", 4.0}});
    PowerOrders preview = pool.standing_orders();
    policy.preview(pool, pool.layout, preview);
    pool.run(policy, 20);

    CHECK(pool.awake() == std::vector<size_t>{0, 1, 2, 3});
    CHECK(pool.extents_at_risk() == 0);
    CHECK(pool.moved == doctest::Approx(2000 * each.second).epsilon(0.08));
    CHECK(pool.moved == preview.moves.size());
    for (size_t host = 1; host < 4; ++host)
      CHECK(pool.used(host) == doctest::Approx(pool.used(0)).epsilon(0.02));
  }
}

TEST_CASE("pool controller: no extent is ever at risk, however full or uneven the pool") {
  Random random(2);
  size_t slept = 0;
  for (int round = 0; round < 150; ++round) {
    const size_t copies = random.between(1, 3);
    std::vector<uint32_t> slots(random.between(copies, 9));
    for (uint32_t& each : slots) each = random.between(5, 40);
    CAPTURE(round);
    PoolRig pool(
        slots, {{"placement", random.pick(kPlacements)},
                {"copies", static_cast<double>(copies)},
                {"hosts", static_cast<double>(random.between(copies, std::max(copies, slots.size() / 2)))}});
    const size_t written = random.between(0, pool.table.size());
    pool.write(0, written);
    PoolController policy = controller({{"awake", static_cast<double>(random.between(1, slots.size()))}});
    for (int second = 0; second < 12; ++second) {
      pool.run(policy, 1);
      REQUIRE(pool.extents_at_risk() == 0);
    }
    slept += slots.size() - pool.awake().size();
    if (pool.layout.rules().one_copy_a_group()) CHECK(pool.extents_sharing_a_group() == 0);

    // The moves must have left room for the rest of the volume.
    PoolController all_awake = controller({});
    pool.run(all_awake, 45, 100);
    pool.write(written, pool.table.size());
  }
  CHECK(slept > 100);
}

TEST_CASE("pool controller: sleepers are spread over the groups") {
  PoolRig pool(equal_disks(12, 100), {{"hosts", 3.0}}, 100);
  pool.write_all();
  PoolController policy = controller({{"awake", 6.0}});
  pool.run(policy, 10);
  std::vector<int> awake(3);
  for (const size_t disk : pool.awake()) ++awake[pool.disks[disk].group];
  CHECK(awake == std::vector{2, 2, 2});
}

TEST_CASE("pool controller: disks follow the load, up at once and down after the wait") {
  PoolRig pool(equal_disks(10, 100), {}, 50);
  pool.write_all();
  PoolController policy = controller({{"idle_seconds", 100.0}});
  pool.run(policy, 95);
  CHECK(pool.awake().size() == 10);
  pool.run(policy, 20);
  CHECK(pool.awake().size() == 2);
  pool.run(policy, 30, 3.5);
  CHECK(pool.awake().size() == 6);
  pool.run(policy, 500, 3.5);
  CHECK(pool.awake().size() == 6);
  pool.run(policy, 220, 0.5);
  CHECK(pool.awake().size() == 2);
}

TEST_CASE("pool controller: the adaptive wait grows when the load keeps coming back") {
  PoolRig pool(equal_disks(4, 100), {}, 10);
  PoolController policy = controller({});
  const auto seconds_until_asleep = [&] {
    pool.run(policy, 20, 4);
    int seconds = 0;
    for (; pool.awake().size() > 2; ++seconds) pool.run(policy, 1);
    return seconds;
  };
  const int first = seconds_until_asleep();
  seconds_until_asleep();
  CHECK(seconds_until_asleep() > 2 * first);
}

TEST_CASE("pool controller: the cap holds under any load, and a new cap keeps the sleepers that it can") {
  PoolRig pool(equal_disks(8, 100), {}, 50);
  pool.write_all();
  PoolController four = controller({{"awake", 4.0}});
  pool.run(four, 200, 8);
  const std::vector<size_t> before = pool.awake();
  CHECK(before.size() == 4);
  PoolController three = controller({{"awake", 3.0}});
  for (int second = 0; second < 20; ++second) {
    pool.run(three, 1, 8);
    CHECK(std::ranges::includes(before, pool.awake()));
  }
  CHECK(pool.awake().size() == 3);
}

TEST_CASE("pool controller: when a host dies, the disks that its extents need wake") {
  PoolRig pool(equal_disks(6, 100), {}, 80);
  pool.write_all();
  PoolController policy = controller({{"awake", 2.0}});
  pool.run(policy, 10);
  pool.disks[0].in_service = false;
  pool.run(policy, 10);
  CHECK(pool.disks[2].awake());
  CHECK(std::ranges::all_of(pool.table, [&](const Homes& homes) {
    return std::ranges::any_of(homes, [&](DiskId home) { return home != 0 && pool.disks[home].awake(); });
  }));
  CHECK(policy.log_for(pool, DiskId(4)) == DiskId(2));
}

TEST_CASE("pool controller: a log that is filling wakes its sleepers one at a time") {
  PoolRig pool(equal_disks(6, 100), {}, 20);
  pool.write_all();
  PoolController policy = controller({{"awake", 2.0}});
  pool.run(policy, 10);
  pool.disks[2].awaiting_bytes = pool.disks[4].awaiting_bytes = 300 * kMiB;
  pool.disks[0].log_used_bytes = 600 * kMiB;
  pool.run(policy, 10);
  CHECK(pool.awake() == std::vector<size_t>{0, 1, 2});
  CHECK_FALSE(policy.log_for(pool, DiskId(2)));
  pool.disks[2].awaiting_bytes = 0;
  for (int second = 0; second < 10; ++second) {
    pool.run(policy, 1);
    CHECK(pool.awake().size() <= 3);
  }
  CHECK(pool.awake() == std::vector<size_t>{0, 1, 4});
}

}  // namespace
}  // namespace lull::test
