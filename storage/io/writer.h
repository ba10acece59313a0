// Clients' writes and zeroes. Each copy of each piece goes its own way, home or to a log, in the order of its
// lock. A write is answered once every copy has it or is durably stale, or only lags while it changes speed.
//
// After an error each sector holds its old value or the new one, and the same one on every later read.
#pragma once

#include "storage/api/request.h"
#include "storage/io/room_maker.h"
#include "storage/io/router.h"
#include "storage/io/runs.h"
#include "storage/io/trims.h"
#include "storage/io/zeroing_limit.h"
#include "storage/store/copy_writer.h"

namespace lull {

class Writer {
 public:
  Writer(Runtime& runtime, const Members& members, Table& table, const Redundancy& redundancy,
         Committer& committer, Locks& locks, Damage& damage, Membership& membership, Flusher& flusher,
         const Intents& intents, Placer& placer, CopyWriter& copy_writer, RoomMaker& room_maker,
         Router& router, Trims& trims, ZeroingLimit& zeroing);

  // The request lies within the volume, and lives until this ends. A trim that `was_put_off` is carried out
  // only if nothing has been written over it since.
  Task<Error> write(const Request& request, bool was_put_off);
  bool must_put_off_trim(const Piece& piece) const;  // it would wake a disk, or hold up replay
  bool zeroes_fast() const;  // every data disk can zero a range without being sent the zeros

 private:
  RecordKind kind_of(const Request& request) const;
  bool is_untouched(ExtentId extent) const;
  Task<Error> overwrite(Change change, VolumeOffset offset);
  Task<Error> write_piece(Change change);
  Task<> defer(Task<Error> write, uint64_t bytes);
  Task<Error> write_in_step(Change change);
  Task<Error> write_copy(Change change, CopyKey key, bool is_locked = false);
  Task<Error> go_on_without(CopyKey key);
  Task<> note_partial_write(ExtentId extent);

  Runtime& runtime_;
  const Members& members_;
  Table& table_;
  const Redundancy& redundancy_;
  Committer& committer_;
  Locks& locks_;
  Damage& damage_;
  Membership& membership_;
  Flusher& flusher_;
  const Intents& intents_;
  Placer& placer_;
  CopyWriter& copy_writer_;
  RoomMaker& room_maker_;
  Router& router_;
  Trims& trims_;
  ZeroingLimit& zeroing_;
  Runs runs_;
  Semaphore copies_in_flight_;
  uint64_t deferred_bytes_ = 0;
  uint64_t last_number_ = 0;
};

}  // namespace lull
