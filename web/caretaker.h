// What the admin server asks of the part that looks after the volume over time. Engine thread only.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "storage/api/status.h"
#include "storage/base/task.h"

namespace lull {

using Date = double;  // seconds since 1970, or zero for never

// Something that needs a person. Its kind and its disk tell it from every other.
struct Problem {
  std::string kind;
  std::string disk;  // if it is about one
  std::string message;
  std::string next_step;  // a command
};

// What a drive last said about itself.
struct SmartReading {
  Date time = 0;
  std::string model;
  std::string serial;
  std::optional<bool> passed;
  std::optional<double> celsius;
  uint64_t bad_sectors = 0;
};

struct DiskHealth {
  std::string name;
  Date last_scrub = 0;
  std::optional<SmartReading> smart;
};

struct Health {
  std::string volume;
  VolumeState state = VolumeState::healthy;
  std::vector<Problem> problems;  // the worst first
  Date last_scrub = 0;
  Date next_scrub = 0;
  std::vector<DiskHealth> disks;
};

struct DiskHour {
  std::string name;
  double awake_seconds = 0;
  double asleep_seconds = 0;
  double out_seconds = 0;
  uint64_t wake_ups = 0;
};

struct HistoryHour {
  Date start = 0;
  double seconds = 0;  // of it in which the volume was served
  double joules = 0;
  double always_on_joules = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  std::vector<DiskHour> disks;
};

struct AttachedClient {
  std::string address;
  Date since = 0;
};

class Caretaker {
 public:
  virtual ~Caretaker() = default;

  virtual Health health() = 0;
  // Clears the problems that only tell of the past. Each is raised again if it recurs or gets worse.
  virtual void acknowledge() = 0;
  // Gives the config's keys for where it went. Throws a Refusal unless it arrived at each.
  virtual Task<std::vector<std::string>> send_test_alert() = 0;
  virtual std::vector<HistoryHour> history() = 0;  // oldest first
};

}  // namespace lull
