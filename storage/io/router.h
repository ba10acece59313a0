// Asks the policies whether a write goes home or to a log, and overrules an answer that is not safe.
#pragma once

#include "storage/background/reservations.h"

namespace lull {

class Router {
 public:
  Router(const Members& members, const Table& table, const LogIndex& index, const Redundancy& redundancy,
         const Hosting& hosting, const Policies& policies, Reservations& reservations);

  // Once for each client write: whether the dispatch policy wants it on a `log` disk.
  bool is_tiered(const Cause& write) const;
  bool has_awake_host(DiskId home) const;  // that the power policy would send its writes to
  // The log for a write to a usable copy; none for its home. The caller holds the range's lock, and acts on
  // the answer at once.
  std::optional<DiskId> route(CopyKey key, const Piece& piece, uint64_t data_bytes, bool tiered);

 private:
  std::optional<DiskId> ask_policies(DiskId home, uint64_t data_bytes, bool tiered);

  const Members& members_;
  const Table& table_;
  const LogIndex& index_;
  const Redundancy& redundancy_;
  const Hosting& hosting_;
  const Policies& policies_;
  Reservations& reservations_;
};

}  // namespace lull
