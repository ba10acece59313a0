// The parts of an open volume. It only holds them: each part has one job and reaches the others here.
#pragma once

#include "storage/base/random.h"
#include "storage/copy/copier.h"
#include "storage/copy/mender.h"
#include "storage/io/filler.h"
#include "storage/io/flusher.h"
#include "storage/io/intents.h"
#include "storage/io/placer.h"
#include "storage/io/range_locks.h"
#include "storage/io/reader.h"
#include "storage/io/router.h"
#include "storage/io/writer.h"
#include "storage/log/hosting.h"
#include "storage/log/logs.h"
#include "storage/log/replayer.h"
#include "storage/member/member.h"
#include "storage/member/membership.h"
#include "storage/power/governor.h"
#include "storage/table/committer.h"
#include "storage/table/table.h"
#include "storage/volume/engine_view.h"

namespace lull {

struct Engine {
  Engine(std::unique_ptr<Site> shared, VolumeSettings given, TableData data, uint64_t version,
         std::vector<std::unique_ptr<Member>> disks);

  Member& member(DiskId disk) const { return *members[disk]; }
  Member* find(const std::string& name) const;  // among those not removed
  Member& home_of(CopyKey key) const { return member(table.copy(key).disk); }
  // Whether a copy of a placed extent is current and within reach.
  bool usable(CopyKey key) const { return !table.copy(key).stale && home_of(key).in_service(); }
  Buffer new_buffer(size_t size) const {
    return environment.payloads ? Buffer::allocate(size) : Buffer::hollow(size);
  }

  // A failed volume writes nothing more, and reads what it still can.
  bool failed() const { return !failure.empty(); }
  bool planted(PlantedBug bug) const { return environment.planted_bug == bug; }

  std::unique_ptr<Site> site;
  const Environment& environment;
  Loop& loop;
  Events& events;
  InFlight& operations;
  VolumeSettings settings;
  Random random;
  std::string failure;
  bool stopping = false;
  bool drain_again = false;  // a drain was asked for while one ran
  uint64_t volume_uuid = 0;

  Table table;
  uint64_t size_bytes;                           // for clients; it follows the table's once that is durable
  std::vector<std::unique_ptr<Member>> members;  // by DiskId
  PolicyChoice layout_choice;
  std::unique_ptr<LayoutPolicy> layout;
  EngineView view;
  Jobs jobs;

  // Clients' requests and the copier take locks. Filling, replay and the copier take claims, which come
  // second: who holds a claim never waits for a lock.
  RangeLocks locks;
  RangeLocks claims;

  Committer committer;
  Membership membership;
  Hosting hosting;
  Logs logs;
  Replayer replayer;
  Placer placer;
  Intents intents;
  Filler filler;
  Flusher flusher;
  Router router;
  Reader reader;
  Writer writer;
  Copier copier;
  Mender mender;
  Governor governor;

  InFlight requests;
  InFlight commands;                  // an admin's
  Semaphore admin_turn;               // disks join one at a time
  std::array<RequestStats, 4> stats;  // by Request::Kind
  Signal stopped;
  std::vector<Task<>> background;
};

}  // namespace lull
