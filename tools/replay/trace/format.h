// The trace formats. Each recognises its first line, and then reads one line at a time.
#pragma once

#include <memory>
#include <optional>

#include "tools/replay/trace/fields.h"
#include "tools/replay/trace/trace.h"

namespace lull {

constexpr uint64_t kTraceSectorBytes = 512;

struct TraceLine {
  TraceRequest request;            // its time has any origin, and its offset is within the unit
  std::string unit;                // the disk or file, if the format has several
  std::optional<uint32_t> client;  // none: each unit is a client
};

class TraceFormat {
 public:
  virtual ~TraceFormat() = default;
  virtual const char* name() const = 0;
  // Nothing for a line that holds no request. Throws BadTrace.
  virtual std::optional<TraceLine> read(std::string_view line) = 0;
};

// Null if the line does not begin such a trace. Otherwise it is the first line to read.
std::unique_ptr<TraceFormat> detect_blkparse(std::string_view line);
std::unique_ptr<TraceFormat> detect_fio(std::string_view line);
std::unique_ptr<TraceFormat> detect_table(std::string_view line);  // SPC, MSR Cambridge and lull's own

// A time that a format counts in ticks.
inline Time from_ticks(uint64_t ticks, Duration tick) {
  if (ticks > static_cast<uint64_t>(Time::max() / 2 / tick)) {
    throw BadTrace("the time is more than a century from the start");
  }
  return tick * static_cast<int64_t>(ticks);
}

}  // namespace lull
