#include "tools/benchmarks/driver/runs.h"
#include "tools/replay/virtual_volume.h"

namespace lull {
namespace {

constexpr Duration kTurnaround = std::chrono::microseconds(100);  // of a client on the same host

Task<> write_on(VirtualVolume& shelf, uint64_t& next, uint64_t end, uint64_t length) {
  while (next < end) {
    Request request{.kind = Request::Kind::write,
                    .offset = {std::exchange(next, next + length)},
                    .length = length,
                    .data = Buffer::hollow(length)};
    const Error error = co_await shelf.volume().perform(request);
    ensure(!failed(error), "an emulated disk takes every write");
    co_await shelf.loop().sleep(kTurnaround);
  }
}

}  // namespace

Figures run_first_pass(const Config& config, uint64_t length, size_t depth) {
  constexpr uint64_t kBytes = 4 * kGiB;
  VirtualVolume shelf(config, {}, false);
  const uint64_t middle = round_down(shelf.volume().size_bytes() / 2, kGiB);
  Figures figures;
  for (const char* pass : {"first", "second"}) {
    const Time start = shelf.loop().now();
    uint64_t next = middle;
    std::vector<Task<>> writers;
    while (writers.size() < depth) writers.push_back(write_on(shelf, next, middle + kBytes, length));
    for (Task<>& writer : writers) shelf.loop().run(std::move(writer));
    figures[pass] = kBytes / to_seconds(shelf.loop().now() - start);
  }
  return figures;
}

}  // namespace lull
