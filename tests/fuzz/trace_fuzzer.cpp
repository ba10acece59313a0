// Reads any bytes as a trace. A finding is a crash, a leak, a hang, a message that a terminal would obey, or
// a trace that the player could not trust.
#include <algorithm>
#include <sstream>

#include "tools/replay/trace/trace.h"

namespace lull {
namespace {

void check(const Trace& trace) {
  ensure(!trace.requests.empty() && trace.requests.front().time == Time{}, "a trace starts at zero");
  ensure(std::ranges::is_sorted(trace.requests, {}, &TraceRequest::time), "a trace is in order");
  for (const TraceRequest& request : trace.requests) {
    const bool transfers = request.kind == Request::Kind::read || request.kind == Request::Kind::write;
    ensure(!transfers || request.length <= kMaxTransferBytes, "a transfer is of bounded size");
    ensure(
        request.offset.bytes <= trace.end_bytes && request.length <= trace.end_bytes - request.offset.bytes,
        "a request lies inside the trace's volume");
    ensure(request.client < trace.clients, "clients are numbered densely");
  }
}

}  // namespace
}  // namespace lull

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  std::istringstream in(std::string(data, data + size));
  try {
    lull::check(lull::read_trace(in, "trace"));
  } catch (const lull::Refusal& refusal) {
    const std::string_view message = refusal.what();
    lull::ensure(std::ranges::all_of(message, [](char letter) { return letter >= ' ' && letter <= '~'; }),
                 "a message is printable");
  }
  return 0;
}
