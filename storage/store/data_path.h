// The one way by which data and its checksums get to or from a member. Everything else that touches a
// member is about its labels or the table.
//
// The caller holds a lock or a claim on a range at home, and this asserts it. Errors are the member's: a read
// that fails may be tried again, and a write that fails has taken its disk out of service unless the error
// `spares_disk`. Nothing is durable until the member has been flushed.
#pragma once

#include "storage/member/members.h"
#include "storage/store/locks.h"

namespace lull {

// Why an I/O is done, and how it is to be queued.
struct IoStyle {
  Cause cause;
  bool background = false;
  bool uncached = false;  // a read that must come from the disk itself, and starts no read-ahead
  // The copier's, with a sum for each block of the extent. Reads leave the sums that they have checked there,
  // and writes take them, so that data which changes in memory in between is found out.
  std::vector<uint32_t>* carried = nullptr;
};

class DataPath {
 public:
  DataPath(Runtime& runtime, Members& members, const Table& table, const Locks& locks)
      : runtime_(runtime), members_(members), table_(table), locks_(locks) {}

  // Offsets are within the copy's extent.
  Task<Error> read_home(CopyKey key, uint64_t offset, Buffer out, const IoStyle& style);
  // `home` is the copy's own, or a slot that has been reserved for it to move to.
  Task<Error> write_home(CopyKey key, Home home, uint64_t offset, Buffer data, const IoStyle& style);
  Task<Error> zero_home(CopyKey key, const Piece& range, const IoStyle& style);
  // The part of the range that lies in the granules given.
  Task<Error> discard_home(CopyKey key, uint64_t granules, const Piece& range, const IoStyle& style);

  // With parity, where the row reader and writer keep order instead of locks. A write without data zeroes.
  Task<Error> read_cell(Home home, uint64_t offset, Buffer out, const IoStyle& style);
  Task<Error> write_cell(Home home, Range range, std::optional<Buffer> data, const IoStyle& style);
  Task<Error> write_journal(DiskId host, uint64_t offset, Buffer data, const IoStyle& style);
  Task<Buffer> read_journal_or_zeros(DiskId host, uint64_t length);  // for a start

  // Offsets are within the disk's sum area.
  Task<Error> read_sums(DiskId disk, uint64_t offset, Buffer out, const IoStyle& style);
  Task<Error> write_sums(DiskId disk, uint64_t offset, Buffer data, const IoStyle& style);

  // In a `log` disk's room beyond its log.
  Task<Error> read_cache(DiskId disk, DiskOffset offset, Buffer out, const IoStyle& style);
  Task<Error> write_cache(DiskId disk, DiskOffset offset, Buffer data, const IoStyle& style);

  // A range of a log may wrap around its end.
  Task<Error> read_log(DiskId host, uint64_t position, Buffer out, const IoStyle& style);
  Task<Error> write_log(DiskId host, uint64_t position, Buffer data, const IoStyle& style);
  // For recovery, up to the log's end at most. Unreadable pages come back as zeros, and their positions are
  // added to `unreadable`.
  Task<Buffer> read_log_or_zeros(DiskId host, uint64_t position, uint64_t length, Ranges& unreadable);
  // Reads the page before a position, so that a write there needs no seek.
  Task<> seek_to_log(DiskId host, uint64_t position);

 private:
  Task<Error> at_home(DiskOp::Kind kind, CopyKey key, Home home, uint64_t offset, uint64_t length,
                      Buffer data, const IoStyle& style);
  Task<Error> in_sums(DiskOp::Kind kind, DiskId disk, uint64_t offset, Buffer data, const IoStyle& style);
  Task<Error> in_cache(DiskOp::Kind kind, DiskId disk, DiskOffset offset, Buffer data, const IoStyle& style);
  Task<Error> in_log(DiskOp::Kind kind, DiskId host, uint64_t position, Buffer data, const IoStyle& style);
  DiskOffset locate_in_slot(Home home, Range range) const;
  DiskOffset locate_in_log(DiskId host, uint64_t position) const;
  Task<Error> submit(DiskOp::Kind kind, DiskId disk, DiskOffset offset, uint64_t length, Buffer data,
                     const IoStyle& style);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  const Locks& locks_;
};

}  // namespace lull
