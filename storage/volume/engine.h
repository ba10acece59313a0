// The parts of an open volume, wired together: the store, and on top of it the background and io floors.
// No part knows this. Only the code in this folder, which starts, stops and administers the volume, does.
#pragma once

#include "storage/background/watchdog.h"
#include "storage/io/front.h"
#include "storage/store/store.h"

namespace lull {

struct Engine : Store {
  Engine(std::unique_ptr<Foundation> base, VolumeSettings given, TableData stored, uint64_t version);

  VolumeSettings settings;

  Reclaimer reclaimer{runtime, members, table, index, committer, hosting, logs, flusher};
  ParityReplay parity_replay{
      {{runtime, members, table, redundancy, committer, data, flusher, row_reader, row_writer, random},
       index,
       locks,
       damage,
       logs,
       intents,
       placer,
       record_reader}};
  RowMender row_mender{runtime, members, table, committer, damage, row_reader, row_writer};
  Replayer replayer{{runtime, members, table, index, redundancy, committer, locks, damage, home_data,
                     membership, flusher, intents, placer, record_reader},
                    parity_replay,
                    hosting,
                    logs,
                    policies,
                    reclaimer};
  Copier copier{{runtime, members, table, index, redundancy, damage, home_data, membership, intents, placer,
                 copy_reader},
                parity_replay,
                committer,
                locks,
                logs,
                settings.copier_bytes_per_second};
  Checker checker{runtime, members,   table,      index,   redundancy,  locks,
                  damage,  home_data, membership, flusher, copy_reader, copy_writer};
  Mender mender{runtime,  members, table,   redundancy, committer, sums,
                damage,   hosting, view,    membership, flusher,   placer,
                replayer, copier,  checker, row_mender, moves,     settings.rebuild_after};
  Reservations reservations{runtime, members, committer, data, logs, policies, replayer, copier};
  Governor governor{runtime, members, table, redundancy, committer, sums, policies, flusher, intents, mender};
  Watchdog watchdog{members, redundancy, governor};

  Router router{members, table, index, redundancy, hosting, policies, reservations};
  RoomMaker room_maker{runtime.loop(), members, table,  redundancy, committer,
                       locks,          hosting, placer, replayer,   copier};
  Reader reader{runtime, members, table, redundancy, locks, damage, policies, copy_reader, copier};
  Trims trims;
  ZeroingLimit zeroing{runtime.loop(), redundancy, table, logs, replayer};
  Writer writer{runtime, members, table,  redundancy,  committer,  locks,  damage, membership,
                flusher, intents, placer, copy_writer, room_maker, router, trims,  zeroing};
  ReadCache cache{runtime, members, table, index, committer, data, flusher, random};
  Fetcher fetcher{runtime, members, table, cache, reader};
  Front front{runtime, members, table, policies, cache, trims, reader, writer, fetcher};

  uint64_t volume_uuid = 0;
  uint64_t size_bytes =
      table.header().size_bytes;  // for clients; it follows the table's once that is durable
  InFlight requests{runtime.loop()};
  InFlight commands{runtime.loop()};        // an admin's
  Semaphore admin_turn{runtime.loop(), 1};  // disks join one at a time
  bool drain_again = false;                 // a drain was asked for while one ran
  std::array<RequestStats, 4> stats;        // by Request::Kind
  std::vector<Task<>> background;
};

}  // namespace lull
