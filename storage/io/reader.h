// Clients' reads: which copy serves each piece, and what happens when it cannot. A copy that cannot be read
// or gives wrong bytes is passed over, and the range is reported as suspect. What no copy can give is noted
// as lost, and the read gives Error::io. An extent whose copies may differ has them made the same before any
// of it is read.
#pragma once

#include "storage/api/request.h"
#include "storage/background/copier.h"
#include "storage/io/runs.h"

namespace lull {

Cause cause_of(const Request& read);

class Reader {
 public:
  Reader(const Runtime& runtime, Members& members, Table& table, const Redundancy& redundancy, Locks& locks,
         Damage& damage, const Policies& policies, CopyReader& copy_reader, Copier& copier);

  // The request lies within the volume, and lives until these end.
  Task<Error> read(Request& request);
  Task<> wake_for(const Request& request);
  Task<Error> fetch(Piece piece,
                    Buffer out);  // for the cache; after an error, the buffer must not be used again

  bool needs_a_home(const Piece& piece) const;                  // it is not all holes and records
  std::optional<DiskId> sleeper_for(const Piece& piece) const;  // that a read would wake
  uint64_t reads_waited() const { return reads_waited_; }

 private:
  CopyKey choose(const Piece& piece, Runs::Run* run);
  Task<Error> read_piece(Piece piece, Buffer out, const IoStyle& style, Runs::Run* run);
  Task<Error> read_from_any_copy(Piece piece, Buffer out, IoStyle style, std::optional<CopyKey> bad);

  const Runtime& runtime_;
  Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  Locks& locks_;
  Damage& damage_;
  const Policies& policies_;
  CopyReader& copy_reader_;
  Copier& copier_;
  Runs runs_;
  size_t turn_ = 0;  // breaks ties between copies
  uint64_t reads_waited_ = 0;
};

}  // namespace lull
