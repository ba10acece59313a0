// Judges what needs a person, from the volume's state and from what is remembered of its past.
#pragma once

#include "server/care/record.h"
#include "server/config/config.h"

namespace lull {

constexpr double kDaySeconds = 86400;

inline bool is_out(const DiskStatus& disk) {
  return disk.state == DiskState::failed || disk.state == DiskState::missing;
}

Date next_scrub(const CareRecord& record, const CareSettings& settings);  // zero if none is scheduled

// The worst first. The record has an entry for each disk.
std::vector<Problem> find_problems(const VolumeStatus& status, const CareRecord& record,
                                   const CareSettings& settings, Date now);

void acknowledge_past(const VolumeStatus& status, CareRecord& record);

}  // namespace lull
