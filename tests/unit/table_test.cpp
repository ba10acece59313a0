// The table alone, with no disks and no volume.
#include "storage/table/table.h"

#include <doctest/doctest.h>

#include "storage/base/random.h"
#include "tests/unit/stops.h"

namespace lull {
namespace {

constexpr DiskId kA(0);
constexpr DiskId kB(1);
constexpr DiskId kC(2);
constexpr ExtentId kExtent(3);

DiskEntry table_entry(const std::string& name, uint32_t position) {
  return {.uuid = uint64_t{100} + static_cast<unsigned char>(name[0]),
          .name = name,
          .position = position,
          .areas = {.size_bytes = kGiB,
                    .table = {kMiB},
                    .table_bytes = kMiB,
                    .log = {5 * kMiB},
                    .log_bytes = kMiB,
                    .data = {6 * kMiB},
                    .slots = 16}};
}

// A pool of 16 extents with two copies, on three disks.
struct TableRig {
  static TableData empty() {
    return {.header = {.layout = "pool",
                       .copies = 2,
                       .elastic = true,
                       .extent_bytes = kMiB,
                       .size_bytes = 16 * kMiB,
                       .table_bytes = kMiB},
            .disks = {table_entry("a", 0), table_entry("b", 1), table_entry("c", 2)}};
  }
  CopyKey place(ExtentId extent, DiskId first = kA, DiskId second = kB) {
    table.place(extent, std::array{table.reserve_slot(first, extent), table.reserve_slot(second, extent)});
    return table.key(extent, 0);
  }
  Receipt durable(DiskId disk) const { return {disk, flushed, flushed}; }
  Receipt unflushed(DiskId disk) const { return {disk, flushed + 1, flushed}; }

  Table table{empty(), 0};
  uint64_t flushed = 5;
};

std::vector<std::byte> encoded(const Table& table) {
  const Encoder whole = table.encode_whole();
  return {whole.bytes().begin(), whole.bytes().end()};
}

}  // namespace

TEST_CASE_FIXTURE(TableRig, "table: a vacated slot is not used again until its commit is durable") {
  const CopyKey key = place(kExtent);
  const Home old_home = table.home(key);
  table.renew_copy(key, table.reserve_slot(kC, 0), 1, durable(kC));
  const uint64_t version = table.next_version();
  CHECK(table.copies_on(kA) == 0);
  CHECK(table.copies_on(kC) == 1);

  table.free_vacated_slots(version - 1);
  CHECK_FALSE(table.slots(kA).is_free(old_home.slot));
  table.free_vacated_slots(version);
  CHECK(table.slots(kA).is_free(old_home.slot));
}

TEST_CASE_FIXTURE(TableRig, "table: a write at home waits only for the changes that it relies on") {
  const CopyKey key = place(kExtent);
  CHECK(table.version_needed(kExtent) == 0);
  table.take_changes();
  table.mark_filled(key, 0b11, durable(kA));
  CHECK(table.version_needed(kExtent) == 2);
  table.take_changes();
  table.set_dirty(kExtent, true);
  CHECK(table.version_needed(kExtent) == 3);
  table.take_changes();
  table.set_dirty(kExtent, false);
  table.mark_filled(key, 0b01, durable(kA));
  CHECK(table.version_needed(kExtent) == 3);
}

TEST_CASE_FIXTURE(TableRig, "table: an extent that loses its homes keeps its old records dead") {
  place(kExtent);
  const uint64_t sequence = table.next_sequence();
  table.unplace(kExtent);
  CHECK(table.copy(place(kExtent)).retired == sequence);
}

TEST_CASE_FIXTURE(TableRig,
                  "table: a replacement takes its disk's place in the order, and can give it back") {
  const DiskId added = table.add_disk(table_entry("d", 0));
  table.begin_leaving(kA);
  CHECK(table.replacement_of(kA) == added);
  CHECK(std::ranges::equal(table.data_disks(), std::array{added, kB, kC}));

  table.cancel_replacement(kA);
  CHECK(std::ranges::equal(table.data_disks(), std::array{kA, kB, kC}));
  table.remove_disk(added);
  CHECK_FALSE(table.find_disk("d"));
}

TEST_CASE_FIXTURE(TableRig, "table: its changes, applied in order, give the same table as the whole of it") {
  TableData stored{.header = table.header()};
  REQUIRE(apply_entries(table.encode_whole().bytes(), stored));
  Random random(7);
  for (int step = 0; step < 2000; ++step) {
    const ExtentId extent(random.below(table.extent_count()));
    const CopyKey key = table.key(extent, random.below(2));
    const DiskId home = table.copy(key).disk;
    const uint64_t choice = table.placed(extent) ? random.between(1, 8) : 0;
    if (choice == 0) place(extent);
    if (choice == 1) table.mark_filled(key, random.next(), durable(home));
    if (choice == 2) table.mark_empty(key, random.next());
    if (choice == 3) table.mark_stale(key);
    if (choice == 4) table.renew_copy(key, table.home(key), random.next(), durable(home));
    if (choice == 5) table.set_dirty(extent, random.chance(0.5));
    if (choice == 6) table.unplace(extent);
    if (choice == 7) table.hosts(kC, home) ? table.remove_guest(kC, home) : table.add_guest(kC, home);
    if (choice == 8) table.restart_log(home, 0, table.next_sequence() * kPageBytes, random.next());
    table.free_vacated_slots(table.next_version());
    if (random.chance(0.7)) continue;

    REQUIRE(apply_entries(table.take_changes().bytes(), stored));
    const Table loaded(stored, 0);
    REQUIRE(encoded(loaded) == encoded(table));
    for (const DiskId disk : {kA, kB}) {
      REQUIRE(loaded.stale_on(disk) == table.stale_on(disk));
      REQUIRE(loaded.slots(disk).free() == table.slots(disk).free());
      REQUIRE(loaded.hosts_of(disk).size() == table.hosts_of(disk).size());
    }
  }
}

TEST_CASE_FIXTURE(TableRig, "table: it does not say that data is there before the data is durable") {
  const CopyKey key = place(kExtent);
  CHECK(stops_with("granules are durable", [&] { table.mark_filled(key, 1, unflushed(kA)); }));
  CHECK(stops_with("granules are durable", [&] { table.mark_filled(key, 1, durable(kB)); }));
  CHECK(stops_with("durable at home", [&] { table.retire_records(key, 1, 1, 0, unflushed(kA)); }));
  CHECK(stops_with("a copy is durable", [&] { table.renew_copy(key, table.home(key), 1, unflushed(kA)); }));

  const Receipt receipt = unflushed(kA);
  ++flushed;
  table.mark_filled(key, 1, receipt);
  CHECK(table.copy(key).filled == 1);
}

TEST_CASE_FIXTURE(TableRig,
                  "table: it does not put two copies on one disk, or remove a disk that is needed") {
  CHECK(stops_with("distinct disks", [&] { place(kExtent, kA, kA); }));
  const CopyKey key = place(kExtent);
  CHECK(stops_with("distinct disks",
                   [&] { table.renew_copy(key, table.reserve_slot(kB, 0), 1, durable(kB)); }));
  CHECK(stops_with("has been reserved", [&] { table.renew_copy(key, {kC, 0}, 1, durable(kC)); }));
  table.begin_leaving(kA);
  CHECK(stops_with("nothing depends on it", [&] { table.remove_disk(kA); }));
}

}  // namespace lull
