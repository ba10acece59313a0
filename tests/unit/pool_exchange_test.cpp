#include <cmath>

#include "policies/layout/pool/energy.h"
#include "tests/unit/pool_rig.h"

namespace lull::test {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

constexpr size_t kHeld = 63;  // by a full disk of 64 slots

// Full disks, of which disk d starts with extents from d * kHeld on.
struct Shelf {
  Shelf(size_t disks, Params::Values values)
      : pool(equal_disks(disks, 64), with_exchange(std::move(values))) {
    pool.write_all();
    pool.run_layout();
  }

  static Params::Values with_exchange(Params::Values values) {
    values.insert({{"placement", "fill"s},
                   {"copies", 1.0},
                   {"exchange", true},
                   {"exchange.half_life_seconds", 36000.0}});
    return values;
  }
  void request(size_t first, size_t count, uint32_t times) {
    for (size_t extent = first; extent < first + count; ++extent) pool.counts[extent] += times;
  }
  void pass(Duration time) {
    pool.time += time;
    pool.run_layout();
  }
  size_t count_on(size_t disk, size_t first, size_t count) const {
    return std::ranges::count_if(std::span(pool.table).subspan(first, count),
                                 [&](const Homes& homes) { return homes[0] == disk; });
  }

  PoolRig pool;
};

TEST_CASE("exchange: the busier disk takes the quieter one's popular extents, one for one") {
  Shelf shelf(2, {});
  shelf.request(0, 20, 10);
  shelf.request(kHeld, 10, 10);
  shelf.pass(59min);
  CHECK(shelf.pool.moved == 0);
  shelf.pass(1min);
  CHECK(shelf.count_on(0, 0, 20) == 20);
  CHECK(shelf.count_on(0, kHeld, 10) == 10);
  CHECK(shelf.pool.moved == 20);
  CHECK(shelf.pool.used(0) == kHeld);
}

TEST_CASE("exchange: the share of capacity limits a period's swaps") {
  Shelf shelf(2, {{"exchange.share", 0.1}});
  shelf.request(0, 20, 10);
  shelf.request(kHeld, 10, 10);
  shelf.pass(1h);
  CHECK(shelf.count_on(0, kHeld, 10) == 6);
}

TEST_CASE("exchange: the busier disk is not overloaded") {
  // Each request takes a second. The busier disk starts at about 5.7%, and each extent adds 0.29%.
  Shelf shelf(2, {{"exchange.busy_share", 0.073}});
  shelf.request(0, 20, 10);
  shelf.request(kHeld, 10, 10);
  shelf.pool.disks[0].load.busy = 300s;
  shelf.pass(1h);
  CHECK(shelf.count_on(0, kHeld, 10) == 5);
}

TEST_CASE("exchange: disks pair only with their neighbours, if so limited") {
  const auto furthest_move = [](const Params::Values& values) {
    Shelf shelf(12, values);
    for (size_t disk = 0; disk < 12; ++disk) shelf.request(disk * kHeld, 5, 20 + disk);
    shelf.pass(1h);
    size_t furthest = 0;
    for (size_t extent = 0; extent < shelf.pool.table.size(); ++extent) {
      const size_t steps = (shelf.pool.table[extent][0] + 12 - (extent / kHeld)) % 12;
      furthest = std::max(furthest, std::min(steps, 12 - steps));
    }
    return furthest;
  };
  CHECK(furthest_move({{"exchange.neighbours", 2.0}}) == 1);
  CHECK(furthest_move({}) > 1);
}

TEST_CASE("exchange: a swap that would save less than it costs is skipped") {
  Shelf shelf(2, {});
  SUBCASE("the wake-ups cost more than one rare request") {
    shelf.request(0, 1, 2);
    shelf.request(kHeld, 1, 1);
    shelf.pool.disks[1].speed = Speed::standby;
  }
  SUBCASE("the quieter disk cannot sleep") {
    shelf.request(0, 20, 10);
    shelf.request(kHeld, 10, 10);
    shelf.pool.disks[1].can_reach = {true, false, false, false};
  }
  SUBCASE("both disks would stay too busy to sleep") {
    shelf.request(0, kHeld, 20000);
    shelf.request(kHeld, kHeld, 10000);
    shelf.request(kHeld, 5, 50000);
  }
  shelf.pass(1h);
  CHECK(shelf.pool.moved == 0);
}

TEST_CASE("exchange: old popularity gives way to new") {
  Shelf shelf(2, {});
  shelf.request(0, 10, 100);
  shelf.pass(1h);
  shelf.request(0, 10, 5);
  shelf.pass(100h);
  shelf.request(kHeld, 10, 10);
  shelf.pass(1h);
  CHECK(shelf.count_on(1, 0, 10) == 10);
}

TEST_CASE("exchange: the disk being filled and the reserve take no part, and copies stay in their groups") {
  PoolRig pool(equal_disks(8, 64), Shelf::with_exchange({{"copies", 2.0}}));
  pool.write(0, (2 * kHeld) + 10);
  pool.run_layout();
  for (size_t extent = 0; extent < (2 * kHeld) + 10; extent += 7) pool.counts[extent] += 10;
  const std::vector<Homes> before = pool.table;
  pool.time += 1h;
  pool.run_layout();
  CHECK(pool.moved > 0);
  CHECK(pool.extents_sharing_a_group() == 0);
  CHECK(std::equal(before.begin() + (2 * kHeld), before.end(), pool.table.begin() + (2 * kHeld)));
  CHECK(pool.used(6) + pool.used(7) == 0);
}

TEST_CASE("exchange: the power estimate agrees with a count over random arrivals") {
  PoolRig pool({1}, {{"copies", 1.0}});
  pool.disks[0].idle_seconds = 30;
  for (const double rate : {0.001, 0.02, 0.2}) {
    Random random(3);
    double seconds = 0;
    double joules = 0;
    for (int gaps = 0; gaps < 20000; ++gaps) {
      const double gap = -std::log(1 - random.fraction()) / rate;
      seconds += gap + (gap > 30 ? 11 : 0);
      joules += gap > 30 ? (30 * 8) + ((gap - 30) * 1.2) + 200 : gap * 8;
    }
    CHECK(pool::watts_at_rate(pool.disks[0], rate) == doctest::Approx(joules / seconds).epsilon(0.02));
  }
}

}  // namespace
}  // namespace lull::test
