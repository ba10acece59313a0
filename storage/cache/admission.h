// What is worth keeping in the read cache. The aim is fewer wake-ups, not more hits.
//
// Small requests are a file system's own records, and are kept. So are short files. A long run that is read
// slowly, such as a film, gets its next stretch fetched. A fast pass, such as a backup, displaces nothing.
#pragma once

#include <array>
#include <optional>

#include "storage/format/cache_image.h"

namespace lull {

class Admission {
 public:
  struct Run {
    uint64_t end = 0;  // volume offsets
    uint64_t fetched_to = 0;
    uint64_t bytes = 0;
    Time began{};
    Time last{};
  };

  // The result is valid until the next call.
  Run& follow_read(VolumeOffset offset, uint64_t length, Time now) {
    return follow(reads_, offset, length, now);
  }
  std::optional<Keep> keep_read(const Run& run, Time now) const;
  bool wants_surroundings(const Run& run, Time now) const;  // of a miss
  void note_miss(uint64_t bytes, Time now);
  bool keeps_write(VolumeOffset offset, uint64_t length, Time now);

  static bool is_slow_reader(const Run& run, Time now);
  // What to fetch for one now, if anything. `room` is for all of them together.
  std::optional<Range> next_stretch(Run& run, uint64_t room, bool disk_is_awake, Time now) const;

 private:
  using Runs = std::array<Run, 32>;

  static Run& follow(Runs& runs, VolumeOffset offset, uint64_t length, Time now);
  double recent_miss_bytes(Time now) const;
  bool is_bulk_pass(Time now) const;

  Runs reads_{};
  Runs writes_{};
  double miss_bytes_ = 0;
  Time missed_at_{};
};

}  // namespace lull
