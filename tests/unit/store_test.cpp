// The store and the redundancy module on memory disks, with no volume and none of the floors above them.
#include "storage/store/store.h"

#include <doctest/doctest.h>

#include "policies/registry.h"
#include "storage/start/plan.h"
#include "storage/store/recovery.h"
#include "tests/unit/stops.h"
#include "tests/unit/tapped_disk.h"

namespace lull {
namespace {

constexpr DiskId kFirst(0);
constexpr DiskId kSecond(1);
constexpr DiskId kSsd(2);
constexpr Piece kPiece{ExtentId(1), 20 * kKiB, 8};

// A mirror and a `log` disk, with one extent placed. Its disks are full of old data.
struct StoreRig {
  StoreRig() {
    const std::vector<std::byte> old(8 * kMiB, std::byte{'?'});
    for (auto& disk : disks) {
      disk = std::make_shared<TappedDisk>(old.size());
      disk->memory.write({}, old);
    }
    open(plan_table(builtin_policies(), settings, found()));
    store->membership.watch_members();
    REQUIRE(store->placer.try_place(kPiece.extent));
  }
  ~StoreRig() { loop.run_until(loop.now() + std::chrono::seconds(1)); }

  std::vector<FoundDisk> found() const {
    std::vector<FoundDisk> list;
    for (const auto& disk : disks) {
      const Role role = list.size() == kSsd ? Role::log : Role::data;
      list.push_back(
          {.settings = {.name = std::to_string(list.size()), .role = role, .model = *builtin_model("ssd")},
           .disk = disk});
    }
    return list;
  }
  void open(TableData data) {
    auto base = std::make_unique<Foundation>(Environment{.loop = &loop, .registry = &builtin_policies()},
                                             settings.power_limits);
    for (const FoundDisk& disk : found()) {
      Member& member = base->members.add(base->members.open(disk));
      member.adopt_label({.disk_uuid = member.id() + 1, .areas = data.disks[member.id()].areas});
    }
    store = std::make_unique<Store>(std::move(base), settings, std::move(data), 0);
  }
  CopyKey key(size_t index = 0) const { return store->table.key(kPiece.extent, index); }

  // An empty text punches a hole.
  Error write(CopyKey copy, Piece piece, const std::string& text, std::optional<DiskId> host = {}) {
    Change change{.kind = text.empty() ? RecordKind::hole : RecordKind::data,
                  .piece = piece,
                  .data = Buffer::allocate(text.size()),
                  .cause = {.what = "write", .from_client = true}};
    std::ranges::copy(std::as_bytes(std::span(text)), change.data.data());
    Locks::Owner owner;
    const Locks::Lock lock(store->locks, owner, copy, piece, Access::exclusive);
    return loop.run(host ? store->copy_writer.write_log(change, copy, *host)
                         : store->copy_writer.write_home(change, copy, owner));
  }
  // Zeros come back as dots.
  std::string read(CopyKey copy, Piece piece) {
    const Buffer out = Buffer::allocate(piece.length);
    Locks::Owner owner;
    const Locks::Lock lock(store->locks, owner, copy, piece, Access::shared);
    REQUIRE(loop.run(store->copy_reader.read(copy, piece, out, {})) == Error::none);
    std::string text(reinterpret_cast<const char*>(out.data()), out.size());
    std::ranges::replace(text, '\0', '.');
    return text;
  }

  Loop loop;
  VolumeSettings settings{.extent_bytes = kMiB, .layout = {"mirror"}};
  std::array<std::shared_ptr<TappedDisk>, 3> disks;
  std::unique_ptr<Store> store;
};

}  // namespace

TEST_CASE_FIXTURE(StoreRig, "store: a copy reads as its records, over its home, over zeros") {
  const Piece around{kPiece.extent, kPiece.offset - 2, 14};
  CHECK(read(key(), around) == "..............");
  REQUIRE(write(key(), kPiece, "hhhhhhhh") == Error::none);
  REQUIRE(write(key(), {kPiece.extent, kPiece.offset + 6, 4}, "LLLL", kSsd) == Error::none);
  REQUIRE(write(key(), {kPiece.extent, kPiece.offset + 2, 2}, "", kSsd) == Error::none);
  CHECK(read(key(), around) == "..hh..hhLLLL..");
  CHECK(store->copy_reader.disks_to_read(key(), around) == Homes{kFirst, kSsd});
  CHECK(read(key(1), around) == "..............");
}

TEST_CASE_FIXTURE(StoreRig, "store: a first write at home comes after durable zeros and a durable table") {
  REQUIRE(write(key(), kPiece, "hhhhhhhh") == Error::none);
  const uint64_t data_start = store->table.disk(kFirst).areas.data.bytes;
  std::string steps;
  for (const DiskOp& op : disks[kFirst]->seen) {
    char step = op.offset.bytes < data_start ? 't' : 'd';
    if (op.kind == DiskOp::Kind::zero) step = 'z';
    if (op.kind == DiskOp::Kind::flush) step = 'F';
    if (op.offset != store->members[kFirst].label().areas.last_label && !steps.ends_with(step)) steps += step;
  }
  CHECK(steps == "zFtFtFd");  // zeros, the table, its label, the data
  CHECK(store->table.dirty(kPiece.extent));
}

TEST_CASE_FIXTURE(StoreRig, "store: a hole over whole granules writes no data") {
  REQUIRE(write(key(), kPiece, "hhhhhhhh") == Error::none);
  disks[kFirst]->seen.clear();
  REQUIRE(write(key(), store->table.geometry().whole(kPiece.extent), "") == Error::none);
  CHECK(disks[kFirst]->count(DiskOp::Kind::zero) == 0);
  CHECK(store->copy_writer.is_hole(key(), kPiece));
  CHECK(read(key(), kPiece) == "........");
}

TEST_CASE_FIXTURE(StoreRig, "store: intent is cleared only for a quiet region, and after a flush") {
  REQUIRE(write(key(), kPiece, "hhhhhhhh") == Error::none);
  loop.run(store->intents.sweep(std::chrono::seconds(30)));
  CHECK(store->table.dirty(kPiece.extent));
  CHECK(store->members[kFirst].has_unflushed_client_writes());

  loop.run_until(loop.now() + std::chrono::seconds(30));
  loop.run(store->intents.sweep(std::chrono::seconds(30)));
  CHECK_FALSE(store->table.dirty(kPiece.extent));
  CHECK_FALSE(store->members[kFirst].has_unflushed_client_writes());
}

TEST_CASE_FIXTURE(StoreRig, "store: recovery finds the newest record in whichever log it is") {
  REQUIRE(write(key(), kPiece, "11111111", kSsd) == Error::none);
  REQUIRE(write(key(), {kPiece.extent, kPiece.offset, 4}, "2222", kFirst) == Error::none);
  TableData stored{.header = store->table.header()};
  REQUIRE(apply_entries(store->table.encode_whole().bytes(), stored));
  loop.run_until(loop.now() + std::chrono::seconds(1));

  open(std::move(stored));
  CHECK(loop.run(recover_logs(*store, false)).empty());
  CHECK(read(key(), kPiece) == "22221111");
  CHECK(store->table.unsynced(kPiece.extent));
  CHECK(store->redundancy.sources(kPiece.extent) == CopyKeys{key(0), key(1)});
}

TEST_CASE_FIXTURE(StoreRig,
                  "redundancy: a log disk takes one copy's records, and only that copy dies with it") {
  CHECK(store->redundancy.may_host(kSsd, kSecond));
  CHECK_FALSE(store->redundancy.may_host(kFirst, kSecond));
  REQUIRE(write(key(), kPiece, "11111111", kSsd) == Error::none);
  CHECK_FALSE(store->redundancy.may_host(kSsd, kSecond));
  CHECK(stops_with("depend on one disk", [&] { write(key(1), kPiece, "11111111", kSsd); }));

  store->members[kSsd].fail("it was pulled");
  CHECK(store->redundancy.sources(kPiece.extent) == CopyKeys{key(1)});
  CHECK(store->redundancy.can_spare(kFirst));
  CHECK_FALSE(store->redundancy.can_spare(kSecond));
  CHECK_FALSE(store->runtime.failed());

  store->members[kSecond].fail("it was pulled");
  CHECK(store->runtime.failed());
  CHECK(store->table.is_in(kSecond));
}

TEST_CASE_FIXTURE(StoreRig, "store: a disk that has been removed gains no host while it still answers") {
  REQUIRE(store->hosting.allows(kSsd, kSsd));
  store->table.begin_leaving(kSsd);
  store->table.remove_disk(kSsd);
  CHECK(store->members[kSsd].in_service());
  CHECK_FALSE(store->hosting.allows(kSsd, kSsd));
}

TEST_CASE_FIXTURE(StoreRig, "redundancy: a copy is not given up while it has what the other lacks") {
  REQUIRE(write(key(), kPiece, "hhhhhhhh") == Error::none);
  store->table.mark_copy(Mark::missing, key(1), Ranges(kPiece.range()));
  REQUIRE_FALSE(store->membership.give_up_copy(key()));
  CHECK(store->membership.give_up_copy(key(1)));
  CHECK(read(key(), kPiece) == "hhhhhhhh");
}

TEST_CASE_FIXTURE(StoreRig, "store: locks are granted in the order asked, and claims pass them by") {
  std::array<Locks::Owner, 4> owners;
  std::optional<Locks::Lock> reader(std::in_place, store->locks, owners[0], key(), kPiece, Access::shared);
  const Locks::Lock writer(store->locks, owners[1], key(), kPiece, Access::exclusive);
  const Locks::Lock late_reader(store->locks, owners[2], key(), kPiece, Access::shared);
  const Locks::Lock claim(store->locks, owners[3], key(), kPiece, Access::claim);
  CHECK((reader->granted() && claim.granted()));
  CHECK_FALSE((writer.granted() || late_reader.granted()));
  reader.reset();
  CHECK(writer.granted());
  CHECK_FALSE(late_reader.granted());
}

TEST_CASE_FIXTURE(StoreRig, "store: a wrong order of locks, or a write that skips a step, stops the server") {
  Locks::Owner owner;
  CHECK(stops_with("holds a claim asks for no lock", [&] {
    const Locks::Lock claim(store->locks, owner, key(), kPiece, Access::claim);
    const Locks::Lock lock(store->locks, owner, key(1), kPiece, Access::shared);
  }));
  CHECK(stops_with("at one instant", [&] {
    Locks::Lock first(store->locks, owner, key(), kPiece, Access::exclusive);
    first.operator co_await();
    const Locks::Lock second(store->locks, owner, key(), kPiece, Access::exclusive);
  }));
  CHECK(stops_with("under a lock or a claim", [&] {
    const Locks::Lock lock(store->locks, owner, key(), kPiece, Access::shared);
    loop.run(store->data.write_home(key(), store->table.home(key()), kPiece.offset, Buffer::zeroed(8), {}));
  }));
  REQUIRE(write(key(), kPiece, "11111111", kSsd) == Error::none);
  CHECK(stops_with("under a live record", [&] { write(key(), kPiece, "hhhhhhhh"); }));
}

}  // namespace lull
