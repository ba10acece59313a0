// Clients that send random requests, and hold every answer against the model.
#include <fmt/format.h>

#include <algorithm>
#include <cstring>

#include "tests/sim/world.h"

namespace lull::sim {
namespace {

using Kind = Request::Kind;

// A request, and the model's sectors that it covers.
struct Errand {
  Request request;
  Model::Range range;
};

Errand errand_for(const World& world, Kind kind, ClientId client, Model::Range range) {
  Request request{.kind = kind,
                  .client = client,
                  .offset = world.windows.offset_of(range.first),
                  .length = world.windows.bytes_of(range)};
  if (kind == Kind::read || kind == Kind::write) request.data = Buffer::allocate(request.length);
  if (kind == Kind::read) std::memset(request.data.bytes().data(), 0xbb, request.length);
  return {request, range};
}

bool is_listed_as_lost(const World& world, const Request& request) {
  return std::ranges::any_of(world.admin().damage(), [&](const DamagedRange& range) {
    return range.state == DamagedRange::State::lost && range.offset < request.offset + request.length &&
           request.offset < range.offset + range.length;
  });
}

Task<> send(World& world, Errand errand) {
  Request& request = errand.request;
  constexpr std::array kNames = {"read", "write", "zero", "flush", "cache"};
  const char* name = kNames[static_cast<size_t>(request.kind)];
  Model& model = world.model;
  const Model::Range range = errand.range;
  const bool changes = request.kind == Kind::write || request.kind == Kind::zero;
  const uint64_t began = model.now();
  const uint64_t write = changes ? model.begin_write(range, request.data.bytes()) : 0;
  if (request.is_trim) model.note_trim(write);
  world.trace("> {} #{} {}+{} fua={} keep={} trim={}", name, write, request.offset.bytes, request.length,
              request.fua, request.keep_allocated, request.is_trim);

  const auto is_lost = [&] {
    return request.kind == Kind::read && world.may_lose_data && is_listed_as_lost(world, request);
  };
  const bool was_lost = is_lost();  // a write may mend it before the read is answered
  const Error error = co_await world.volume->perform(request);
  if (world.life->over) co_return;
  world.trace("< {} #{} {}+{}: {}", name, write, request.offset.bytes, request.length, lull::describe(error));
  if (world.overwhelmed || world.was_full) model.doubt_trims();
  if (changes && failed(error)) model.doubt_trims();
  const bool flushes = request.kind == Kind::flush || (changes && request.fua);
  if (flushes && world.owes_an_error && !failed(error))
    violation("P11: a flush succeeded, though no client has been told that writes were lost");
  if (flushes && failed(error)) world.owes_an_error = false;
  world.flush_has_failed |= flushes && failed(error);
  if (failed(error)) {
    if (changes) model.fail_write(write);
    // A pool that has lost a disk may be too small for the volume.
    const bool short_of_space =
        world.was_full || (world.scenario.settings.layout.name == "pool" && !world.harmed.empty());
    const bool excused =
        world.overwhelmed || was_lost || is_lost() || (error == Error::no_space && changes && short_of_space);
    if (!excused)
      violation(fmt::format("a {} at {} failed without cause: {}", name, request.offset.bytes,
                            lull::describe(error)));
  } else if (changes) {
    model.answer_write(write, request.fua);
  } else if (request.kind == Kind::flush) {
    model.answer_flush(began);
  } else if (request.kind == Kind::read) {
    model.check_read(range, request.data.bytes(), began, !world.has_failed);
  }
}

void check_holes(World& world, Model::Range range) {
  uint64_t at = range.first;
  for (const Allocation& run :
       world.volume->allocation(world.windows.offset_of(at), range.count * kSectorBytes, 8)) {
    if (run.hole) world.model.check_hole({at, run.length / kSectorBytes});
    at += run.length / kSectorBytes;
  }
}

// A client's habits, which last for one life.
struct Habits {
  explicit Habits(Random& random, uint64_t sectors)
      : span(random.chance(0.5) ? sectors : std::min<uint64_t>(sectors, random.between(8, 256))),
        base(random.chance(0.5) ? 0 : random.below(sectors - span + 1)),
        longest(random.pick(std::array{2U, 8U, 32U, 200U})),
        sequential(random.pick(std::array{0.0, 0.5, 0.95})),
        reads(random.pick(std::array{0.0, 0.3, 0.3, 0.7})),
        flushes(random.pick(std::array{0.02, 0.1, 0.3})),
        zeroes(random.pick(std::array{0.0, 0.1, 0.3})),
        rests(random.pick(std::array{0.0, 0.03, 0.2})),
        depth(random.pick(std::array{1U, 1U, 4U})) {}

  uint64_t span;
  uint64_t base;
  uint64_t longest;
  double sequential;
  double reads;
  double flushes;
  double zeroes;
  double rests;
  size_t depth;
  uint64_t next = 0;
};

Errand pick_errand(World& world, ClientId client, Habits& habits) {
  Random& random = world.random;
  if (random.chance(habits.flushes)) return {.request = {.kind = Kind::flush, .client = client}};
  Kind kind = random.chance(habits.zeroes) ? Kind::zero : Kind::write;
  if (random.chance(habits.reads)) kind = random.chance(0.03) ? Kind::cache : Kind::read;

  const uint64_t offset =
      random.chance(habits.sequential) ? habits.next % habits.span : random.below(habits.span);
  const uint64_t first = habits.base + offset;
  const uint64_t longest = kind == Kind::zero && random.chance(0.4) ? 1024 : habits.longest;
  const uint64_t gap_bytes = kind == Kind::zero ? 3 * *world.scenario.settings.extent_bytes : 0;
  const Model::Range range = world.windows.clip({first, random.between(1, longest)}, gap_bytes);
  habits.next = offset + range.count;
  if (kind == Kind::read && random.chance(0.2) && !world.has_failed) check_holes(world, range);
  Errand errand = errand_for(world, kind, client, range);
  Request& request = errand.request;
  request.fua = random.chance(habits.flushes / 2);
  request.keep_allocated = kind == Kind::zero && request.length <= 200 * kSectorBytes && random.chance(0.3);
  request.is_trim = kind == Kind::zero && !request.keep_allocated && random.chance(0.4);
  return errand;
}

}  // namespace

Task<> run_client(World& world, ClientId client, size_t requests) {
  Habits habits(world.random, world.model.sectors());
  std::vector<Task<>> in_flight(habits.depth);
  for (size_t sent = 0; sent < requests; ++sent) {
    Task<>& slot = in_flight[sent % habits.depth];
    if (sent >= habits.depth) co_await slot;
    const Duration rest =
        from_seconds(world.random.fraction() * world.random.pick(std::array{0.1, 3.0, 12.0, 90.0}));
    if (world.random.chance(habits.rests)) co_await world.pause(rest);
    if (world.life->over) break;
    slot = send(world, pick_errand(world, client, habits));
  }
  for (Task<>& slot : in_flight) {
    if (!slot.done()) co_await slot;
  }
}

Task<> read_everything(World& world) {
  constexpr uint64_t kStep = 256;
  std::vector<Task<>> reads;
  for (uint64_t first = 0; first < world.model.sectors();) {
    const Model::Range range = world.windows.clip({first, kStep});
    reads.push_back(send(world, errand_for(world, Kind::read, ClientId(99), range)));
    first += range.count;
  }
  for (Task<>& read : reads) co_await read;
}

}  // namespace lull::sim
