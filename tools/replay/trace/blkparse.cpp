// blkparse's default text: "8,16 3 1 2.887340974 19692 Q WS 605378792 + 56 [name]".
#include <algorithm>

#include "storage/base/text.h"
#include "tools/replay/trace/format.h"

namespace lull {
namespace {

enum Column : uint8_t { kDevice, kCpu, kSerial, kTime, kProcess, kAction, kFlags, kSector, kPlus, kSectors };

bool is_event(const Fields& fields) {
  const size_t comma = fields.empty() ? std::string_view::npos : fields[kDevice].find(',');
  return comma != std::string_view::npos && is_digits(fields[kDevice].substr(0, comma)) &&
         is_digits(fields[kDevice].substr(comma + 1));
}

// One or two letters, such as Q or UT. Only Q matters here, and new releases of blkparse add others.
bool is_action(std::string_view field) {
  return !field.empty() && field.size() <= 2 &&
         std::ranges::all_of(to_lower(field), [](char letter) { return letter >= 'a' && letter <= 'z'; });
}

// Such as "dd (4711)" or "dd (4711, ...)", with which `blkparse -s` begins the sums of a process.
bool is_process_heading(std::string_view text) {
  text = trim(text);
  const size_t open = text.rfind(" (");
  if (open == std::string_view::npos || !text.ends_with(')')) return false;
  text.remove_prefix(open + 2);
  return is_digits(text.substr(0, text.find_first_of(",)")));
}

// blkparse prints "Input file NAME added" for each CPU, through a buffer of its own. With many CPUs one of
// these lines is torn in two: its start is joined to the first event, and its end follows the last.
std::string_view without_torn_start(std::string_view text) {
  constexpr std::string_view kStart = "Input file ";
  constexpr size_t kMajorColumns = 3;
  const size_t comma = text.find(',');
  if (comma == std::string_view::npos || comma <= kMajorColumns) return text;
  const std::string_view before = text.substr(0, comma - kMajorColumns);
  return before.starts_with(kStart) || kStart.starts_with(before) ? text.substr(before.size()) : text;
}

bool is_torn_end(std::string_view text) {
  constexpr std::string_view kEnd = " added";
  return text.ends_with(kEnd) || kEnd.ends_with(text);
}

// After the events come the sums by process and by CPU, and the names of the input files. A file that holds
// several runs may also have blktrace's own sums, which begin "=== sda ===".
bool starts_summary(std::string_view text, const Fields& fields) {
  const std::string first = fields.empty() ? "" : to_lower(fields[0]);
  return first.starts_with("cpu") || first == "total" || first == "throughput" || first == "input" ||
         first == "===" || is_process_heading(text) || is_torn_end(text);
}

// From a pipe, blkparse may take its origin from an event that is not the earliest. It prints an earlier
// time as 2^64 ns too large, with the seconds cut to 32 bits.
Time parse_event_time(std::string_view field) {
  constexpr Time kWrappedZero{1'266'874'889'709'551'616};
  const Time time = parse_seconds(field);
  return std::chrono::abs(time - kWrappedZero) < std::chrono::hours(1) ? time - kWrappedZero : time;
}

// A leading F flushes first, the next letter is the operation, and an F after that is FUA.
// WZ writes zeros, ZA appends to a zone, and other pairs with Z manage zones. False if there is no
// operation on sectors.
bool read_flags(std::string_view field, TraceRequest& request) {
  const std::string flags = to_lower(field);
  request.flush_first = flags.starts_with('f');
  const size_t at = request.flush_first ? 1 : 0;
  if (flags.empty() || flags.find_first_not_of("rwdnfasmeubzoc") != std::string::npos) {
    throw bad_trace("the operation is {}; it must be blkparse's letters, such as R or WS", show_field(field));
  }
  const std::string_view operation = std::string_view(flags).substr(at);
  request.fua = flags.find('f', at + 1) != std::string::npos;
  if (operation.starts_with("wz") || operation.starts_with("za")) {
    request.kind = operation[0] == 'w' ? Request::Kind::zero : Request::Kind::write;
    return true;
  }
  switch (flags[at]) {
    case 'r': request.kind = Request::Kind::read; return true;
    case 'w': request.kind = Request::Kind::write; return true;
    case 'd': request.kind = Request::Kind::zero; return true;
    default: return false;
  }
}

// False for a flush and for a SCSI command, which have the process or the command where the "+" would be.
bool read_range(const Fields& fields, TraceRequest& request) {
  if (fields.size() > kSectors && fields[kPlus] == "+") {
    constexpr uint64_t kMostSectors = kMaxTraceBytes / kTraceSectorBytes;
    request.offset = {parse_count(fields[kSector], "sector", kMostSectors) * kTraceSectorBytes};
    request.length = parse_count(fields[kSectors], "number of sectors", kMostSectors) * kTraceSectorBytes;
    return request.length > 0;
  }
  for (size_t at = kSector; at <= kPlus && at < fields.size(); ++at) {
    if (fields[at].starts_with('[') || fields[at].starts_with('(')) return false;
  }
  throw BadTrace("a queue event needs \"SECTOR + COUNT\" after its operation");
}

class Blkparse final : public TraceFormat {
 public:
  const char* name() const override { return "blkparse"; }

  std::optional<TraceLine> read(std::string_view text) override {
    const Fields fields = split(without_torn_start(text), kBlanks);
    if (!is_event(fields)) {
      in_summary_ = in_summary_ || starts_summary(text, fields);
      if (in_summary_ || fields.empty()) return std::nullopt;
      throw bad_trace("{} is not an event; blkparse begins each with a device, such as 8,16",
                      show_field(text));
    }
    in_summary_ = false;
    if (fields.size() <= kFlags || !is_action(fields[kAction])) {
      throw BadTrace("an event needs device, CPU, number, time, process id, action and operation");
    }
    if (!is_word(fields[kAction], "q")) return std::nullopt;

    TraceLine line{.request = {.time = parse_event_time(fields[kTime])},
                   .unit = std::string(fields[kDevice]),
                   .client = static_cast<uint32_t>(parse_count(fields[kProcess], "process id", UINT32_MAX))};
    if (read_flags(fields[kFlags], line.request) && read_range(fields, line.request)) return line;
    if (!line.request.flush_first) return std::nullopt;
    line.request = {.time = line.request.time, .kind = Request::Kind::flush};
    return line;
  }

 private:
  bool in_summary_ = false;
};

}  // namespace

std::unique_ptr<TraceFormat> detect_blkparse(std::string_view line) {
  const Fields fields = split(without_torn_start(line), kBlanks);
  const bool matches = is_event(fields) && fields.size() > kFlags && is_action(fields[kAction]);
  return matches ? std::make_unique<Blkparse>() : nullptr;
}

}  // namespace lull
