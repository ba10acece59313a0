// Makes clients' writes durable. Only disks that have unflushed ones are flushed, and those are awake.
#pragma once

#include "storage/base/error.h"
#include "storage/base/task.h"

namespace lull {

struct Engine;

class Flusher {
 public:
  explicit Flusher(Engine& engine) : engine_(engine) {}

  // For a client: every write answered so far is durable on every copy that the table counts as current.
  Task<Error> flush();
  // Every record in the index is durable, or its copy is stale.
  Task<> flush_hosts();
  // The writes in flight have ended too, and are durable on every copy.
  Task<> settle();

 private:
  Task<> flush_disks(bool hosts_only);
  void note_settled(uint64_t sequence);

  Engine& engine_;
};

}  // namespace lull
