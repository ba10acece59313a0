// Trims that have been answered but put off, since carrying them out would have woken a disk. Their ranges of
// the volume read as zeros. They are kept in memory only, so after a restart those ranges hold what they did.
#pragma once

#include <map>
#include <optional>

#include "storage/base/ranges.h"

namespace lull {

class Trims {
 public:
  bool empty() const { return ends_.empty(); }
  bool has_room() const { return ends_.size() < kMostRanges; }
  uint64_t bytes() const { return bytes_; }

  Ranges within(Range range) const;
  std::optional<Range> first_from(uint64_t offset) const;

  void add(Range range);
  void remove(Range range);

 private:
  static constexpr size_t kMostRanges = 500'000;  // 32 MiB

  using Ends = std::map<uint64_t, uint64_t>;  // by start

  Ends::const_iterator first_after(uint64_t offset) const;

  Ends ends_;
  uint64_t bytes_ = 0;
};

}  // namespace lull
