// Sends a trace's requests to a volume, each at its time.
#pragma once

#include "storage/base/loop.h"
#include "tools/replay/commands.h"
#include "tools/replay/trace/trace.h"

namespace lull {

struct Answer {
  const TraceRequest* request;
  Duration latency;  // from its time in the trace
  Duration service;  // from when the depth let it be sent
  Error error;
};

using OnAnswer = std::function<void(const Answer&)>;

// Starts the trace's clock now, and returns after the last answer. The data is hollow.
Task<> play(Loop& loop, Volume& volume, const Trace& trace, PlayOptions options, OnAnswer on_answer);

}  // namespace lull
