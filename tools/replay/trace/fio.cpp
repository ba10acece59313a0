// fio's iolog: "FILE ACTION [OFFSET LENGTH]". Version 3 puts microseconds first; version 2 has waits.
#include "storage/base/text.h"
#include "tools/replay/trace/format.h"

namespace lull {
namespace {

constexpr Duration kTick = std::chrono::microseconds(1);

bool is_heading(const Fields& fields) {
  return fields.size() == 4 && is_word(fields[0], "fio") && is_word(fields[1], "version") &&
         is_word(fields[3], "iolog");
}

Request::Kind kind_of(const std::string& action) {
  if (action == "read") return Request::Kind::read;
  if (action == "write") return Request::Kind::write;
  if (action == "trim") return Request::Kind::zero;
  if (action == "sync" || action == "datasync" || action == "sync_file_range") return Request::Kind::flush;
  throw bad_trace("the action is {}; it must be read, write, trim, sync, datasync, wait, add, open or close",
                  show_field(action));
}

class Fio final : public TraceFormat {
 public:
  const char* name() const override { return "fio"; }

  std::optional<TraceLine> read(std::string_view text) override {
    Fields fields = split(text, kBlanks);
    if (fields.empty()) return std::nullopt;
    if (is_heading(fields)) {
      if (fields[2] != "2" && fields[2] != "3") {
        throw bad_trace("the iolog's version is {}; it must be 2 or 3", show_field(fields[2]));
      }
      timed_ = fields[2] == "3";
      now_ = {};
      return std::nullopt;
    }
    if (timed_) {
      now_ = from_ticks(parse_count(fields[0], "time"), kTick);
      fields.erase(fields.begin());
    }
    if (fields.size() < 2) throw BadTrace("a line needs a file and an action");

    const std::string action = to_lower(fields[1]);
    if (action == "add" || action == "open" || action == "close") return std::nullopt;
    if (action == "wait" && fields.size() > 2) {
      now_ += from_ticks(parse_count(fields[2], "wait"), kTick);
      now_ = from_ticks(static_cast<uint64_t>(now_ / kTick), kTick);  // the sum must be in range too
      return std::nullopt;
    }
    TraceLine line{.request = {.time = now_, .kind = kind_of(action)}, .unit = std::string(fields[0])};
    if (line.request.kind == Request::Kind::flush) return line;
    if (fields.size() != 4) throw bad_trace("a {} needs an offset and a length", action);
    line.request.offset = {parse_count(fields[2], "offset", kMaxTraceBytes)};
    line.request.length = parse_count(fields[3], "length", kMaxTraceBytes);
    return line;
  }

 private:
  bool timed_ = false;
  Time now_{};
};

}  // namespace

std::unique_ptr<TraceFormat> detect_fio(std::string_view line) {
  return is_heading(split(line, kBlanks)) ? std::make_unique<Fio>() : nullptr;
}

}  // namespace lull
