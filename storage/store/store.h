// The floors from the members up to the store, built in order: each part is handed some of those before it.
// Only code that starts, stops or administers the volume is given all of this. A part above gets what it
// uses.
#pragma once

#include "storage/store/copy_reader.h"
#include "storage/store/copy_writer.h"
#include "storage/store/policy_view.h"
#include "storage/store/row_writer.h"

namespace lull {

// What exists before a table has been chosen.
struct Foundation {
  Foundation(Environment environment, PowerLimits limits, std::shared_ptr<History> history = nullptr)
      : runtime(std::move(environment), std::move(history)), members(runtime, limits) {}

  Runtime runtime;
  Members members;
};

struct Store {
  // There is a member for each disk of `stored`. Throws a Refusal if the settings name a bad policy.
  Store(std::unique_ptr<Foundation> base, const VolumeSettings& settings, TableData stored, uint64_t version);

  std::unique_ptr<Foundation> foundation;
  Runtime& runtime = foundation->runtime;
  Members& members = foundation->members;
  Random random;

  Table table;
  LogIndex index;
  Redundancy redundancy{members, table, index};
  Committer committer{runtime, members, table, index, redundancy, random};

  Locks locks{runtime.loop(), table};
  DataPath data{runtime, members, table, locks};
  Sums sums;
  Damage damage{runtime, members, table, index};
  HomeData home_data{runtime, members, table, committer, data, sums, damage};
  RowReader row_reader{runtime, members, table, home_data, damage};
  RowWriter row_writer{runtime, members,   table, index,  redundancy, committer,
                       data,    home_data, sums,  damage, row_reader};
  Hosting hosting{runtime, members, table, redundancy};
  Logs logs{{runtime, members, table, index, redundancy, committer, data, random}, hosting};
  std::deque<Move> moves;  // that policies have asked for
  PolicyView view{runtime, members, table, hosting, logs, moves, [this] {
                    return policies.power().lets_reads_wait(view, policies.layout());
                  }};
  Policies policies;
  Membership membership{runtime, members, table, index, redundancy, committer, hosting, logs, sums};
  Flusher flusher{runtime, members, table, committer, logs, membership};
  Intents intents{runtime, table, redundancy, locks, sums, flusher};
  Placer placer{runtime, members, table, index, redundancy, committer, locks, policies};
  Filler filler{runtime, members, table, redundancy, committer, locks, home_data, intents, placer};
  RecordReader record_reader{runtime, members, table, data, logs, damage};
  CopyReader copy_reader{members, table, index, redundancy, home_data, row_reader, record_reader, logs};
  CopyWriter copy_writer{runtime,   members, table, index,    committer, locks, data,
                         home_data, hosting, logs,  policies, intents,   filler};
};

}  // namespace lull
