// What the server remembers of a volume's health, so that a restart neither clears a problem nor repeats an
// alert.
#pragma once

#include <map>

#include "web/caretaker.h"

namespace lull {

struct DiskRecord {
  std::vector<Date> failures;  // the latest few
  bool flaps = false;
  Date rotted = 0;            // when it last gave wrong or unreadable data, unless that has been dealt with
  uint64_t mended_bytes = 0;  // since it last was
  Date last_scrub = 0;
  std::optional<SmartReading> smart;
  uint64_t acknowledged_sectors = 0;
};

struct CareRecord {
  uint64_t volume_uuid = 0;
  Date since = 0;  // when this record was begun
  Date last_scrub = 0;
  Date scrub_began = 0;                  // of the one under way
  uint64_t acknowledged_full_bytes = 0;  // the size of a pool that may be full
  std::map<uint64_t, DiskRecord> disks;  // by identity
  std::vector<Job> failed_jobs;          // their kinds, disks and messages, until each is done after all
  std::map<std::string, std::vector<Problem>> told;  // by alert channel, what it has been told is wrong
};

std::string encode_record(const CareRecord& record);
std::optional<CareRecord> decode_record(const std::string& text);

}  // namespace lull
