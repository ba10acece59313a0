// What one disk has read beyond its clients' requests, in pieces that are dropped as they are used up.
#pragma once

#include <map>
#include <vector>

#include "storage/disk/disk.h"

namespace lull {

class ReadAhead;

// Bytes that all of a volume's queues together may hold as read-ahead. It outlives them.
struct ReadAheadBudget {
  uint64_t free_bytes = 128 * kMiB;
  std::vector<ReadAhead*> holders;  // a busy disk takes back what an idle one has left unused
};

class ReadAhead {
 public:
  explicit ReadAhead(ReadAheadBudget* budget) : budget_(budget) {}  // null: it never holds anything
  ReadAhead(const ReadAhead&) = delete;
  ReadAhead& operator=(const ReadAhead&) = delete;
  ~ReadAhead() { clear(); }

  bool empty() const { return pieces_.empty(); }

  // Lengthens a read by at most `bytes`. The new pieces count as held once it has `filled` them.
  void extend(DiskOp& read, uint64_t bytes, bool hollow, Time now);
  void filled();
  bool is_filling(DiskOffset offset) const;

  // How much of the range is held, counting from its start.
  uint64_t held_bytes(DiskOffset offset, uint64_t length) const;
  void take(DiskOffset offset, const Buffer& out);  // all of it is held

  void invalidate(DiskOffset offset, uint64_t length);  // pieces being filled too
  void drop_passed(DiskOffset offset);                  // by a stream that reads there now
  void clear();

 private:
  struct Piece {
    DiskOffset start;
    Buffer data;
    Time read_at{};
    uint64_t taken_bytes = 0;
    bool filled = false;
  };
  using Pieces = std::map<DiskOffset, Piece>;  // by where they end

  uint64_t affordable_bytes(uint64_t wanted, Time now);
  void drop_older_than(Time time);
  Pieces::iterator drop(Pieces::iterator piece);

  ReadAheadBudget* budget_;
  Pieces pieces_;
};

}  // namespace lull
