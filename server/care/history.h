// Power, load and the disks' states for each hour of the last 30 days, from the differences between looks at
// the volume's status.
#pragma once

#include "web/caretaker.h"

namespace lull {

class HourlyHistory {
 public:
  explicit HourlyHistory(std::vector<HistoryHour> hours) : hours_(std::move(hours)) {}

  // What has happened between the two looks counts for the hour of `now`. True if that is a new one.
  bool add(const VolumeStatus& before, const VolumeStatus& status, Date now);
  const std::vector<HistoryHour>& hours() const { return hours_; }

 private:
  std::vector<HistoryHour> hours_;
};

// A counter that has fallen has begun anew.
template <class T>
T rise_of(T before, T now) {
  return now >= before ? now - before : now;
}

// What `before` has of a disk of `status`, or null if the disk has joined since.
const DiskStatus* earlier_self(const VolumeStatus& before, const VolumeStatus& status,
                               const DiskStatus& disk);

std::string encode_history(uint64_t volume_uuid, const std::vector<HistoryHour>& hours);
// Empty if the text is another volume's, and nothing if it is damaged.
std::optional<std::vector<HistoryHour>> decode_history(uint64_t volume_uuid, const std::string& text);

}  // namespace lull
