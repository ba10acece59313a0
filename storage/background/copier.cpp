#include "storage/background/copier.h"

#include <algorithm>

namespace lull {
namespace {

// Clients wait for a batch that they run into, and each batch costs a commit.
constexpr uint64_t kBatchBytesPerPair = 32 * kMiB;
constexpr uint64_t kMostBatchBytes = 256 * kMiB;
constexpr double kLightOrdersInABatch = 1024;
constexpr uint64_t kMemoryBytes = kMostBatchBytes + kMaxExtentBytes;

}  // namespace

Copier::Copier(ExtentCopy::Parts parts, ParityReplay& parity, Committer& committer, Locks& locks, Logs& logs,
               uint64_t bytes_per_second)
    : parts_(parts),
      parity_(parity),
      runtime_(parts.runtime),
      table_(parts.table),
      committer_(committer),
      locks_(locks),
      logs_(logs),
      bytes_per_second_(bytes_per_second),
      memory_(runtime_.loop(), kMemoryBytes),
      batches_(runtime_.loop()),
      moves_(runtime_.loop()) {}

Duration Copier::time_allowed_for(uint64_t bytes) const {
  if (bytes_per_second_ == 0) return {};
  return from_seconds(static_cast<double>(bytes) / static_cast<double>(bytes_per_second_));
}

size_t Copier::batch_extents() const {
  const uint64_t extent_bytes = table_.extent_bytes();
  const uint64_t pairs = table_.header().elastic ? std::max<uint64_t>(table_.data_disks().size() / 2, 1) : 1;
  uint64_t bytes = std::min(kMostBatchBytes, kBatchBytesPerPair * pairs);
  if (bytes_per_second_ > 0) bytes = std::min(bytes, bytes_per_second_ / 4);
  // A small volume is not locked all at once.
  return std::clamp<size_t>(bytes / extent_bytes, 1, divide_up(table_.extent_count(), 8));
}

// With parity, most orders only change the table.
double Copier::share_of_batch(const CopyOrder& order) const {
  const bool moves_data = order.move && !table_.replacement_of(order.move->from);
  const bool is_light = table_.has_parity() && !moves_data && !parity_.has_records(order.extent);
  return is_light ? 1.0 / kLightOrdersInABatch : 1.0 / static_cast<double>(batch_extents());
}

Task<> Copier::run(std::span<CopyOrder> orders, Cause cause) {
  const InFlight::Ticket operation(runtime_.operations());
  uint64_t bytes = 0;
  for (const CopyOrder& order : orders)
    bytes +=
        table_.extent_bytes() * (table_.unsynced(order.extent) ? parts_.redundancy.copies_per_extent() : 1);
  co_await memory_.acquire(bytes);
  const Urgency urgency = cause.from_client ? Urgency::client : Urgency::background;
  co_await carry_out(orders, cause, urgency);
  memory_.release(bytes);
}

Task<bool> Copier::move_now(Move move) {
  ensure(locks_.is_idle(move.extent), "whoever holds a lock waits in line for no other");
  CopyOrder order{.extent = move.extent, .move = move};
  const Cause cause{.what = "move"};
  co_await carry_out(std::span(&order, 1), cause, Urgency::client);
  co_return order.changed && !failed(order.error);
}

Task<> Copier::carry_out(std::span<CopyOrder> orders, Cause cause, Urgency urgency) {
  const InFlight::Ticket batch(batches_);
  runtime_.signals().urgency_changed();
  std::vector<ExtentId> extents;
  for (const CopyOrder& order : orders) extents.push_back(order.extent);
  Locks::WholeExtents locked(locks_);
  co_await locked.acquire(extents);

  const InFlight::Ticket moving(moves_);
  Task<> work = table_.has_parity() ? parity_.carry_out(orders, cause) : copy(orders, cause, urgency);
  co_await work;
  if (std::ranges::none_of(orders, &CopyOrder::changed)) co_return;
  parts_.placer.free_vacated_slots();
  logs_.poke();
  runtime_.signals().replay_may_proceed();
}

Task<> Copier::copy(std::span<CopyOrder> orders, Cause cause, Urgency urgency) {
  std::deque<ExtentCopy> copies;
  std::vector<Task<>> transfers;
  for (CopyOrder& order : orders) transfers.push_back(copies.emplace_back(parts_, order, cause).transfer());
  for (Task<>& transfer : transfers) co_await transfer;
  std::vector<Task<Error>> flushes;
  for (const ExtentCopy& copy : copies) {
    for (const DiskId disk : copy.disks_written()) flushes.push_back(parts_.members[disk].flush());
  }
  co_await all(std::move(flushes));

  for (ExtentCopy& copy : copies) moved_copies_ += copy.apply() ? 1 : 0;
  if (std::ranges::any_of(orders, &CopyOrder::changed)) {
    const Error error = co_await committer_.commit(urgency);
    for (ExtentCopy& copy : copies) copy.committed(error);
  }
}

Task<Error> Copier::sync_now(ExtentId extent, Cause cause) {
  CopyOrder order{.extent = extent};
  co_await run(std::span(&order, 1), cause);
  if (order.error == Error::timed_out) {
    order = {.extent = extent};
    co_await run(std::span(&order, 1), cause);
  }
  co_return table_.unsynced(extent) ? order.error : Error::none;
}

}  // namespace lull
