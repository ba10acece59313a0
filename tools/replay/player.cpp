#include "tools/replay/player.h"

#include <algorithm>
#include <cmath>

#include "storage/base/sync.h"

namespace lull {
namespace {

constexpr uint64_t kPieceBytes = 64 * kMiB;  // the most that a volume takes at once

struct Playing {
  Loop& loop;
  Volume& volume;
  Time start;
  double speed;
  OnAnswer on_answer;
};

// Requests that are sent in order, with a limited number in flight: the whole trace, or one client's part.
class Lane {
 public:
  Lane(const Playing& playing, size_t depth) : playing_(playing), depth_(depth), answered_(playing.loop) {}

  void add(const TraceRequest& request) { requests_.push_back(&request); }

  Task<> run() {
    for (const TraceRequest* request : requests_) {
      const Time due = playing_.start +
                       Duration(std::llround(static_cast<double>(request->time.count()) / playing_.speed));
      if (due > playing_.loop.now()) co_await playing_.loop.sleep_until(due);
      while (in_flight_ == depth_) co_await answered_.wait();
      send(*request, due).detach();
    }
    while (in_flight_ > 0) co_await answered_.wait();
  }

 private:
  Task<> send(const TraceRequest& traced, Time due) {
    ++in_flight_;
    const Time sent = playing_.loop.now();
    Error error = Error::none;
    if (traced.flush_first) {
      Request flush{.kind = Request::Kind::flush, .client = traced.client};
      error = co_await playing_.volume.perform(flush);
    }
    if (!failed(error) && (traced.length > 0 || traced.kind == Request::Kind::flush)) {
      error = co_await perform(traced);
    }
    const Time now = playing_.loop.now();
    playing_.on_answer({.request = &traced, .latency = now - due, .service = now - sent, .error = error});
    --in_flight_;
    answered_.notify();
  }

  // A long read or write goes in pieces, one after another, as a kernel would cut it for the device.
  Task<Error> perform(const TraceRequest& traced) {
    const bool transfers = traced.kind == Request::Kind::read || traced.kind == Request::Kind::write;
    for (uint64_t done = 0;;) {
      Request request{.kind = traced.kind,
                      .client = traced.client,
                      .offset = {traced.offset.bytes + done},
                      .length = transfers ? std::min(traced.length - done, kPieceBytes) : traced.length,
                      .fua = traced.fua};
      if (transfers) request.data = Buffer::hollow(request.length);
      done += request.length;
      const Error error = co_await playing_.volume.perform(request);
      if (failed(error) || done == traced.length) co_return error;
    }
  }

  const Playing& playing_;
  size_t depth_;
  std::vector<const TraceRequest*> requests_;
  size_t in_flight_ = 0;
  Signal answered_;
};

}  // namespace

Task<> play(Loop& loop, Volume& volume, const Trace& trace, PlayOptions options, OnAnswer on_answer) {
  const Playing playing{loop, volume, loop.now(), options.speed, std::move(on_answer)};
  const bool by_client = options.client_depth > 0;
  std::vector<Lane> lanes(by_client ? trace.clients : 1,
                          Lane(playing, by_client ? options.client_depth : options.depth));
  for (const TraceRequest& request : trace.requests)
    lanes[by_client ? size_t{request.client} : 0].add(request);

  std::vector<Task<>> running;
  running.reserve(lanes.size());
  for (Lane& lane : lanes) running.push_back(lane.run());
  for (Task<>& lane : running) co_await lane;
}

}  // namespace lull
