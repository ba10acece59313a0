// What each sector of the volume may hold, worked out from the promises alone. It knows nothing of the
// engine: only when requests began and how they were answered.
#pragma once

#include <set>
#include <span>
#include <vector>

#include "storage/base/types.h"

namespace lull::sim {

class Model {
 public:
  struct Range {
    uint64_t first = 0;  // in sectors
    uint64_t count = 0;
  };

  void resize(uint64_t sectors) { history_.resize(sectors, {Version{.write = 0, .zero = true}}); }
  uint64_t sectors() const { return history_.size(); }
  uint64_t now() { return ++clock_; }

  // The write that a sector's bytes came from, zero for zeros, or kGarbage.
  static constexpr uint64_t kGarbage = UINT64_MAX;
  static uint64_t value_of(std::span<const std::byte> bytes, uint64_t sector);

  // Fills `data`, which is empty for a zeroing. Gives the write's id.
  uint64_t begin_write(Range range, std::span<std::byte> data);
  void answer_write(uint64_t write, bool fua);
  void answer_flush(uint64_t began) { flushed_ = std::max(flushed_, began); }

  // With `binding`, a sector whose value a crash left open must keep the one that was read.
  void check_read(Range range, std::span<const std::byte> data, uint64_t began, bool binding);
  void check_hole(Range range);

  void fail_write(uint64_t write) { writes_[write].failed = true; }
  // A trim may be undone by a stop or a crash, by a write over it that fails, or if it fails when it is
  // carried out.
  void note_trim(uint64_t write) { trims_.insert(write); }
  void doubt_trims();

  void crash(bool loses_unflushed);
  // The same for a server that recovers by itself, except that the requests that it holds back are not cut
  // off.
  void reopen(bool loses_unflushed);
  void restarted();

 private:
  struct Write {
    uint64_t answered = UINT64_MAX;
    bool durable = false;
    bool failed = false;
    bool before_crash = false;
  };
  struct Version {
    uint64_t write = 0;
    bool zero = false;
  };

  void cut_off(Write& write, bool loses_unflushed) const;
  size_t oldest_allowed(const std::vector<Version>& versions, uint64_t began) const;
  size_t find(uint64_t sector, uint64_t value, uint64_t began) const;

  std::set<uint64_t> trims_;
  uint64_t clock_ = 0;
  uint64_t flushed_ = 0;
  std::vector<Write> writes_{{.answered = 0, .durable = true}};  // the first made the volume
  std::vector<std::vector<Version>> history_;                    // in the order the writes began
};

}  // namespace lull::sim
