#include "storage/copy/copier.h"

#include <algorithm>

#include "storage/copy/extent_copy.h"
#include "storage/io/extent_hold.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

// Clients wait for a batch that they run into, and each batch costs a commit.
constexpr uint64_t kBatchBytesPerPair = 32 * kMiB;
constexpr uint64_t kMostBatchBytes = 256 * kMiB;
constexpr uint64_t kMemoryBytes = kMostBatchBytes + kMaxExtentBytes;

}  // namespace

Copier::Copier(Engine& engine)
    : engine_(engine), memory_(engine.loop, kMemoryBytes), batches_(engine.loop), moves_(engine.loop) {}

size_t Copier::batch_extents() const {
  const uint64_t extent_bytes = engine_.table.header().extent_bytes;
  const uint64_t pairs =
      engine_.table.header().elastic ? std::max<uint64_t>(engine_.view.data_disks().size() / 2, 1) : 1;
  uint64_t bytes = std::min(kMostBatchBytes, kBatchBytesPerPair * pairs);
  if (const uint64_t rate = engine_.settings.copier_bytes_per_second; rate > 0)
    bytes = std::min(bytes, rate / 4);
  // A small volume is not held all at once.
  return std::clamp<size_t>(bytes / extent_bytes, 1, divide_up(engine_.table.extent_count(), 8));
}

Task<> Copier::run(std::span<CopyOrder> orders, Cause cause) {
  const Table& table = engine_.table;
  const InFlight::Ticket operation(engine_.operations);
  uint64_t bytes = 0;
  for (const CopyOrder& order : orders)
    bytes += table.header().extent_bytes * (order.verify ? table.copies() : 1);
  co_await memory_.acquire(bytes);
  const Urgency urgency = cause.from_client ? Urgency::client : Urgency::background;
  co_await carry_out(orders, cause, urgency);
  memory_.release(bytes);
}

Task<bool> Copier::move_now(Move move) {
  CopyOrder order{.extent = move.extent, .move = move};
  const Cause cause{.what = "move"};
  co_await carry_out(std::span(&order, 1), cause, Urgency::client);
  co_return order.changed && !failed(order.error);
}

Task<> Copier::carry_out(std::span<CopyOrder> orders, Cause cause, Urgency urgency) {
  const InFlight::Ticket batch(batches_);
  engine_.router.update_holds();
  std::vector<ExtentId> extents;
  for (const CopyOrder& order : orders) extents.push_back(order.extent);
  ExtentHold hold(engine_, extents);
  co_await hold.acquire();

  const InFlight::Ticket moving(moves_);
  std::deque<ExtentCopy> copies;
  std::vector<Task<>> transfers;
  for (CopyOrder& order : orders) transfers.push_back(copies.emplace_back(engine_, order, cause).transfer());
  for (Task<>& transfer : transfers) co_await transfer;
  std::vector<Task<Error>> flushes;
  for (const ExtentCopy& copy : copies) {
    for (const DiskId disk : copy.disks_written()) flushes.push_back(engine_.member(disk).flush());
  }
  co_await all(std::move(flushes));

  for (ExtentCopy& copy : copies) moved_copies_ += copy.apply() ? 1 : 0;
  if (std::ranges::any_of(orders, &CopyOrder::changed)) {
    const Error error = co_await engine_.committer.commit(urgency);
    for (ExtentCopy& copy : copies) copy.committed(error);
    engine_.placer.collect_freed_slots();
    engine_.logs.poke();
    engine_.replayer.poke();
  }
}

Task<Error> Copier::sync_now(ExtentId extent, Cause cause) {
  CopyOrder order{.extent = extent};
  co_await run(std::span(&order, 1), cause);
  co_return engine_.table.unsynced(extent) ? order.error : Error::none;
}

}  // namespace lull
