#include "tools/replay/trace/trace.h"

#include <absl/container/flat_hash_map.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <map>
#include <system_error>
#include <vector>

#include "tools/replay/trace/format.h"
#include "tools/replay/trace/lines.h"

namespace lull {
namespace {

constexpr size_t kMaxHeaderLines = 1000;  // blkparse prints one for each CPU
constexpr size_t kMaxUnits = 65536;
constexpr size_t kProgressEvery = 16384;

bool is_blank_or_comment(std::string_view line) {
  const size_t first = line.find_first_not_of(" \t,;\x1a");
  if (first == std::string_view::npos) return true;
  if (line[first] != '#') return false;
  // A spreadsheet's error, such as #DIV/0!, is a damaged request.
  const std::string_view cell = line.substr(first, line.find_first_of(" \t,;", first) - first);
  return cell != "#N/A" && !cell.ends_with('!') && !cell.ends_with('?');
}

// Null for a title or a header. A line of numbers is neither: it is a damaged request.
std::unique_ptr<TraceFormat> detect(std::string_view line, size_t headers) {
  for (const auto detect_format : {detect_fio, detect_blkparse, detect_table}) {
    if (auto format = detect_format(line)) return format;
  }
  const Fields fields = split(line, guess_separator(line));
  const auto numbers = static_cast<size_t>(std::ranges::count_if(fields, is_number));
  const bool number_first = is_number(line.substr(0, line.find_first_of(",;\t")));
  if (numbers > 2 || number_first || headers == kMaxHeaderLines) {
    throw bad_trace("{} is not a line of an SPC, MSR Cambridge, blkparse, fio iolog or lull trace",
                    show_field(line));
  }
  return nullptr;
}

// Collects requests as they are read, and puts them in order and in their place at the end.
class Builder {
 public:
  size_t size() const { return trace_.requests.size(); }

  void add(TraceLine line) {
    TraceRequest& request = line.request;
    const bool transfers = request.kind == Request::Kind::read || request.kind == Request::Kind::write;
    if (transfers && request.length > kMaxTransferBytes) {
      throw bad_trace("the size is {}; a read or a write is {} bytes at most", request.length,
                      kMaxTransferBytes);
    }
    if (size() == kMaxTraceRequests)
      throw bad_trace("a trace has {} requests at most; cut it", kMaxTraceRequests);
    Unit& unit = units_.try_emplace(std::move(line.unit), Unit{.index = units_.size()}).first->second;
    if (units_.size() > kMaxUnits) throw bad_trace("a trace has {} disks or files at most", kMaxUnits);

    if (request.kind == Request::Kind::flush) request.length = 0;
    if (request.length == 0) request.offset = {};
    const uint64_t end = std::max(unit.end, request.offset.bytes + request.length);
    total_bytes_ += end - std::exchange(unit.end, end);
    if (total_bytes_ > kMaxTraceBytes) throw BadTrace("the trace reaches beyond 1 EiB");

    // Until `finish`, a request's client also tells its unit.
    const Source source{unit.index, line.client.value_or(static_cast<uint32_t>(unit.index))};
    const auto [entry, fresh] = source_numbers_.try_emplace(source, sources_.size());
    if (fresh) sources_.push_back(source);
    request.client = ClientId(entry->second);
    trace_.requests.push_back(request);
  }

  Trace finish(std::string format) {
    std::vector<uint64_t> starts(units_.size());
    for (const auto& [name, unit] : units_) {
      if (unit.end == 0) continue;
      starts[unit.index] = round_up(trace_.end_bytes, kMiB);
      trace_.end_bytes = starts[unit.index] + unit.end;
    }

    auto& requests = trace_.requests;
    if (!std::ranges::is_sorted(requests, {}, &TraceRequest::time)) {
      std::ranges::stable_sort(requests, {}, &TraceRequest::time);
    }
    const Time first = requests.front().time;
    absl::flat_hash_map<uint32_t, size_t> clients;
    for (TraceRequest& request : requests) {
      const auto [unit, client] = sources_[request.client];
      request.time -= first;
      if (request.length > 0) request.offset.bytes += starts[unit];
      request.client = ClientId(clients.try_emplace(client, clients.size()).first->second);
    }
    trace_.clients = clients.size();
    trace_.format = std::move(format);
    return std::move(trace_);
  }

 private:
  struct Unit {
    size_t index = 0;
    uint64_t end = 0;
  };
  struct ShortestFirst {  // so that unit 2 comes before unit 10
    bool operator()(const std::string& a, const std::string& b) const {
      return a.size() != b.size() ? a.size() < b.size() : a < b;
    }
  };
  using Source = std::pair<size_t, uint32_t>;  // a unit and a client

  Trace trace_;
  std::map<std::string, Unit, ShortestFirst> units_;
  uint64_t total_bytes_ = 0;
  std::vector<Source> sources_;
  absl::flat_hash_map<Source, size_t> source_numbers_;
};

Refusal refusal(const std::string& name, const std::string& reason) {
  return {Refusal::Kind::bad_input, name + ": " + reason};
}

}  // namespace

Trace read_trace(std::istream& in, const std::string& name, const OnProgress& on_progress) {
  Lines lines(in);
  Builder builder;
  std::unique_ptr<TraceFormat> format;
  try {
    size_t headers = 0;
    while (const std::optional<std::string_view> text = lines.next()) {
      if (is_blank_or_comment(*text)) continue;
      if (format == nullptr) format = detect(*text, headers++);
      if (format == nullptr) continue;
      if (std::optional<TraceLine> line = format->read(*text)) builder.add(std::move(*line));
      if (on_progress && lines.number() % kProgressEvery == 0) on_progress(builder.size());
    }
  } catch (const BadTrace& bad) {
    throw refusal(name, fmt::format("line {}: {}", lines.number(), bad.what()));
  }
  if (format == nullptr) {
    throw refusal(name, "no requests found; give an SPC, MSR Cambridge, blkparse, fio iolog or lull trace");
  }
  if (builder.size() == 0) {
    const bool events = format->name() == std::string_view("blkparse");
    throw refusal(name, fmt::format("this {} trace has no {}", format->name(),
                                    events ? "queue (Q) events with requests" : "requests"));
  }
  return builder.finish(format->name());
}

Trace load_trace(const std::string& path, const OnProgress& on_progress) {
  if (path == "-") {
    if (isatty(STDIN_FILENO) != 0)
      throw refusal("stdin", "it is a terminal; pipe a trace in, or name a file");
    return read_trace(std::cin, "stdin", on_progress);
  }
  std::ifstream file(path, std::ios::binary);
  if (!file) throw refusal(path, "cannot open it: " + std::generic_category().message(errno));
  return read_trace(file, path, on_progress);
}

}  // namespace lull
