#include "storage/store/flusher.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {

Flusher::Flusher(Runtime& runtime, Members& members, Table& table, const Committer& committer, Logs& logs,
                 Membership& membership)
    : runtime_(runtime),
      members_(members),
      table_(table),
      committer_(committer),
      logs_(logs),
      membership_(membership),
      writes_(runtime.loop()),
      deferred_writes_(runtime.loop()) {}

Task<> Flusher::flush_disks(bool hosts_only) {
  const InFlight::Ticket ticket(runtime_.operations());
  std::vector<Task<Error>> flushes;
  for (const auto& member : members_) {
    if (!member->in_service() || !member->has_unflushed_client_writes()) continue;
    if (!hosts_only || !table_.disk(member->id()).guests.empty())
      flushes.push_back(member->flush_client_writes());
  }
  co_await all(std::move(flushes));
}

Task<> Flusher::flush_hosts() {
  co_await flush_disks(true);
  logs_.raise_fences();
}

Task<Error> Flusher::flush() {
  if (deferred_writes_.count() > 0) co_await deferred_writes_.wait_for_earlier();
  const uint64_t sequence = writes_.count() == 0 ? table_.header().last_sequence : 0;
  if (!planted(PlantedBug::skip_flush)) co_await flush_disks(false);
  const Error error = co_await membership_.wait_until_recorded();
  if (!failed(error)) note_settled(sequence);
  co_return error;
}

Task<> Flusher::settle() {
  const InFlight::Ticket ticket(runtime_.operations());
  const uint64_t sequence = table_.header().last_sequence;
  co_await writes_.wait_for_earlier();
  co_await flush_disks(false);
  const Error error = co_await membership_.wait_until_recorded();
  if (!failed(error)) note_settled(sequence);
}

// Batches carry this number, so it may reach a disk before the next commit does. It must not get ahead of
// a commit that has failed.
void Flusher::note_settled(uint64_t sequence) {
  if (!committer_.is_behind()) table_.note_settled(sequence);
}

}  // namespace lull
