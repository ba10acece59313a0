// blkparse's default text: "8,16 3 1 2.887340974 19692 Q WS 605378792 + 56 [name]".
#include <algorithm>
#include <array>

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

bool is_action(std::string_view field) {
  constexpr std::array kActions = {"q", "a", "b", "c", "d", "f", "g", "i",
                                   "m", "p", "r", "s", "t", "u", "x", "ut"};
  return std::ranges::any_of(kActions, [&](const char* action) { return is_word(field, action); });
}

// A leading F flushes first, the next letter is the operation, and an F after that is FUA.
// False if there is no operation on sectors.
bool read_flags(std::string_view field, TraceRequest& request) {
  const std::string flags = to_lower(field);
  request.flush_first = flags.starts_with('f');
  const size_t at = request.flush_first ? 1 : 0;
  if (flags.empty() || flags.find_first_not_of("rwdnfasmeub") != std::string::npos) {
    throw bad_trace("the operation is {}; it must be blkparse's letters, such as R or WS", quoted(field));
  }
  request.fua = flags.find('f', at + 1) != std::string::npos;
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
    const Fields fields = split(text, kBlanks);
    if (!is_event(fields)) {
      const std::string first = fields.empty() ? "" : to_lower(fields[0]);
      in_summary_ |=
          first.starts_with("cpu") || first == "total" || first == "throughput" || first == "input";
      if (in_summary_ || fields.empty()) return std::nullopt;
      throw bad_trace("{} is not an event; blkparse begins each with a device, such as 8,16", quoted(text));
    }
    in_summary_ = false;
    if (fields.size() <= kFlags || !is_action(fields[kAction])) {
      throw BadTrace("an event needs device, CPU, number, time, process id, action and operation");
    }
    if (!is_word(fields[kAction], "q")) return std::nullopt;

    TraceLine line{.request = {.time = parse_seconds(fields[kTime])},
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
  const Fields fields = split(line, kBlanks);
  const bool matches = is_event(fields) && fields.size() > kFlags && is_action(fields[kAction]);
  return matches ? std::make_unique<Blkparse>() : nullptr;
}

}  // namespace lull
