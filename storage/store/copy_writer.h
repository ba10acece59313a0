// Puts a client's write on one usable copy, at home or in a log, after making durable whatever the table must
// say first. The caller holds the range's exclusive lock.
//
// After an error, each sector of the range holds its old value or the new one. The error is io if a disk has
// been dropped or the volume has failed, and the caller then looks at the copy again.
#pragma once

#include "storage/store/filler.h"
#include "storage/store/intents.h"

namespace lull {

// A write or a zeroing within one extent.
struct Change {
  RecordKind kind = RecordKind::data;
  Piece piece;
  Buffer data;
  Cause cause;
  uint64_t number = 0;       // as in a Record
  uint64_t run_bytes = 0;    // of the sequential run that it continues
  bool keeps_space = false;  // a hole whose space is not given back
  bool tiered = false;       // the dispatch policy wants it on a `log` disk
};

class CopyWriter {
 public:
  CopyWriter(Runtime& runtime, Members& members, Table& table, const LogIndex& index, Committer& committer,
             Locks& locks, DataPath& data, HomeData& home_data, Hosting& hosting, Logs& logs,
             const Policies& policies, Intents& intents, Filler& filler);

  // Whether the piece is all hole on this copy already, with nothing to change.
  bool is_hole(CopyKey key, const Piece& piece) const;

  // Hosting allows `host`. The arguments live until these end.
  Task<Error> write_log(const Change& change, CopyKey key, DiskId host);
  // No live record overlaps the piece's blocks.
  Task<Error> write_home(const Change& change, CopyKey key, Locks::Owner& owner);

 private:
  void begin_hosting(DiskId host, DiskId home);
  Task<Error> apply_at_home(const Change& change, CopyKey key, Locks::Owner& owner, uint64_t was_filled);
  Task<Error> mark_present(CopyKey key, Piece piece);
  Task<Error> punch_hole(const Change& change, CopyKey key, Locks::Owner& owner);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const LogIndex& index_;
  Committer& committer_;
  Locks& locks_;
  DataPath& data_;
  HomeData& home_data_;
  Hosting& hosting_;
  Logs& logs_;
  const Policies& policies_;
  Intents& intents_;
  Filler& filler_;
};

}  // namespace lull
