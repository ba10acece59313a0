#include "storage/io/flusher.h"

#include <algorithm>

#include "storage/volume/engine.h"

namespace lull {

// A disk that fails its flush is dropped before the flush returns, so there is no error to pass on.
Task<> Flusher::flush_disks(bool hosts_only) {
  const InFlight::Ticket ticket(engine_.operations);
  std::vector<Task<Error>> flushes;
  for (const auto& member : engine_.members) {
    if (!member->in_service() || !member->has_unflushed_client_writes()) continue;
    if (!hosts_only || !engine_.table.disk(member->id).guests.empty())
      flushes.push_back(member->flush_client_writes());
  }
  co_await all(std::move(flushes));
}

Task<> Flusher::flush_hosts() { return flush_disks(true); }

Task<Error> Flusher::flush() {
  if (engine_.writer.deferred().count() > 0) co_await engine_.writer.deferred().wait_for_earlier();
  const uint64_t sequence =
      engine_.writer.in_flight().count() == 0 ? engine_.table.header().last_sequence : 0;
  if (!engine_.planted(PlantedBug::skip_flush)) co_await flush_disks(false);
  const Error error = co_await engine_.membership.wait_until_recorded();
  if (!failed(error)) note_settled(sequence);
  co_return error;
}

Task<> Flusher::settle() {
  const InFlight::Ticket ticket(engine_.operations);
  const uint64_t sequence = engine_.table.header().last_sequence;
  co_await engine_.writer.in_flight().wait_for_earlier();
  co_await flush_disks(false);
  const Error error = co_await engine_.membership.wait_until_recorded();
  if (!failed(error)) note_settled(sequence);
}

// Batches carry this number, so it may be on a disk before the next commit is.
void Flusher::note_settled(uint64_t sequence) {
  if (engine_.committer.is_behind()) return;
  uint64_t& settled = engine_.table.edit_header().settled_sequence;
  settled = std::max(settled, sequence);
}

}  // namespace lull
