// Keeps background work off the disks that the layout has reserved for logging, so that their heads stay at
// their logs. It lets that work through whenever a client is waiting for it or clients have stopped writing.
#pragma once

#include "storage/background/copier.h"
#include "storage/background/replayer.h"

namespace lull {

class Reservations {
 public:
  Reservations(Runtime& runtime, Members& members, const Committer& committer, DataPath& data,
               const Logs& logs, const Policies& policies, const Replayer& replayer, const Copier& copier);

  void renew();   // the layout has just sent a client's write to a log
  void update();  // whenever the urgency of background work may have changed, and every second

 private:
  Runtime& runtime_;
  Members& members_;
  const Committer& committer_;
  DataPath& data_;
  const Logs& logs_;
  const Policies& policies_;
  const Replayer& replayer_;
  const Copier& copier_;
  Time lapse_at_{};
};

}  // namespace lull
