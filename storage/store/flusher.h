// Makes clients' writes durable, and knows which are still under way. Only disks that have unflushed client
// writes are flushed, and those are awake. A disk that fails its flush has been dropped by the time that
// the flush returns, so the writes are then durable on every copy that still counts.
#pragma once

#include "storage/store/membership.h"

namespace lull {

class Flusher {
 public:
  Flusher(Runtime& runtime, Members& members, Table& table, const Committer& committer, Logs& logs,
          Membership& membership);

  // A client's write holds a ticket of the first until it has reached every copy. It holds one of the second
  // too, from its answer on, if it is answered while still on its way to a disk that is changing speed.
  InFlight& writes() { return writes_; }
  InFlight& deferred_writes() { return deferred_writes_; }

  // For a client: afterwards, every write answered so far is durable.
  Task<Error> flush();
  // Before records give way to newer ones. Afterwards every record in the index is durable, and the next
  // commit says so. A start that took a decayed one for torn would find older data beneath it than it had
  // replaced.
  Task<> flush_hosts();
  // Waits for the writes in flight too, and notes in the table that all records so far are settled.
  Task<> settle();

 private:
  Task<> flush_disks(bool hosts_only);
  void note_settled(uint64_t sequence);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const Committer& committer_;
  Logs& logs_;
  Membership& membership_;
  InFlight writes_;
  InFlight deferred_writes_;
};

}  // namespace lull
