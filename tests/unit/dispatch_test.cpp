#include <doctest/doctest.h>

#include "tests/unit/queue_rig.h"

namespace lull::queue_test {
namespace {

using namespace std::chrono_literals;
using Offsets = std::vector<uint64_t>;

constexpr uint64_t kScatter = (7 * kGiB) + (40 * kMiB);

std::vector<Rig::Served> sequential_clients(const Rig::Setup& setup, Kind kind, size_t count) {
  Rig rig(setup);
  std::vector<Task<Rig::Served>> clients;
  clients.reserve(count);
  for (size_t i = 0; i < count; ++i)
    clients.push_back(rig.client(Rig::request(kind, i * 4 * kGiB, 128 * kKiB), 128 * kKiB, 10s));
  rig.settle();
  std::vector<Rig::Served> served;
  served.reserve(count);
  for (auto& client : clients) served.push_back(client.result());
  return served;
}

double total(const std::vector<Rig::Served>& served) {
  double bytes = 0;
  for (const Rig::Served& one : served) bytes += static_cast<double>(one.bytes);
  return bytes;
}

TEST_CASE("every dispatch policy merges adjoining requests, however they arrive") {
  for (const DispatchEntry& entry : builtin_policies().dispatches) {
    CAPTURE(entry.name);
    Rig rig({.policy = entry.name});
    for (const uint64_t block : {1, 0, 3, 2}) rig.write(kGiB + (block * 4096)).detach();
    rig.settle();
    REQUIRE(rig.disk->seen.size() == 1);
    CHECK(rig.disk->seen[0].length == 4 * 4096);
  }
}

TEST_CASE("fifo keeps arrival order and deadline sweeps") {
  for (const auto& [policy, order] :
       {std::pair{"fifo", Offsets{3, 9, 1, 5}}, std::pair{"deadline", Offsets{1, 3, 5, 9}}}) {
    Rig rig({.policy = policy});
    for (const uint64_t gib : {3, 9, 1, 5}) rig.read(gib * kGiB).detach();
    rig.settle();
    CHECK(rig.offsets_gib() == order);
  }
}

TEST_CASE("fair gives each client its quantum in a round") {
  Params params;
  params.set("quantum", 2.0);
  Rig rig({.policy = "fair", .params = params});
  for (const uint64_t gib : {1, 2, 3, 4}) rig.submit(Rig::request(Kind::read, gib * kGiB, 4096, 1)).detach();
  rig.submit(Rig::request(Kind::read, 9 * kGiB, 4096, 2)).detach();
  rig.settle();
  CHECK(rig.offsets_gib() == Offsets{1, 2, 9, 3, 4});
}

TEST_CASE("no dispatch policy starves a read, a write or background work") {
  for (const DispatchEntry& entry : builtin_policies().dispatches) {
    CAPTURE(entry.name);
    Rig rig({.policy = entry.name});
    for (uint64_t i = 0; i < 8; ++i)
      rig.client(Rig::request(Kind::read, (20 * kGiB) + (i * kMiB), kMiB), 8 * kMiB, 12s).detach();
    rig.loop.run_until(1s);
    auto read = rig.client(Rig::request(Kind::read, 0, 4096, 1), kScatter, 10s);
    auto write = rig.client(Rig::request(Kind::write, kGiB, 4096, 2), kScatter, 10s);
    auto background = rig.client(Rig::request(Kind::write, 2 * kGiB, 4096, 0, true), kScatter, 10s);
    rig.settle();
    CHECK(read.result().longest < 1500ms);
    CHECK(write.result().longest < 6s);
    CHECK(background.result().longest < 6s);
  }
}

TEST_CASE("bid gives four streams on one connection most of the disk, in equal shares") {
  Params no_read_ahead;
  no_read_ahead.set("read_ahead_bytes", 0.0);
  for (const Kind kind : {Kind::read, Kind::write}) {
    const double alone = total(sequential_clients({.policy = "fifo"}, kind, 1));
    CHECK(total(sequential_clients({.policy = "fifo"}, kind, 4)) < 0.15 * alone);
    for (const Params& params : {Params{}, no_read_ahead}) {
      const auto served = sequential_clients({.params = params}, kind, 4);
      CHECK(total(served) > 0.85 * alone);
      for (const Rig::Served& one : served) {
        CHECK(static_cast<double>(one.bytes) / total(served) == doctest::Approx(0.25).epsilon(0.03));
        CHECK(one.longest < (kind == Kind::read ? 600ms : 1s));
      }
    }
  }
}

TEST_CASE("bid keeps the read deadline beside bulk writers") {
  Rig rig({});
  for (uint64_t i = 0; i < 4; ++i)
    rig.client(Rig::request(Kind::write, i * 4 * kGiB, 128 * kKiB), 128 * kKiB, 20s).detach();
  for (int i = 1; i < 10; ++i) {
    rig.loop.run_until(i * 2s);
    rig.loop.run(rig.read((20 + i) * kGiB));
    CHECK(rig.loop.now() - (i * 2s) < 600ms);
  }
  rig.settle();
}

TEST_CASE("bid lets a small read go between the turns of runs") {
  for (const Kind kind : {Kind::read, Kind::write}) {
    Rig rig({});
    for (uint64_t i = 0; i < 4; ++i)
      rig.client(Rig::request(kind, i * 15 * kGiB, 128 * kKiB), 128 * kKiB, 10s).detach();
    rig.loop.run_until(1s);
    auto small = rig.client(Rig::request(Kind::read, kGiB, 4096), kScatter, 10s);
    rig.settle();
    CHECK(small.result().longest < 130ms);
    const DiskLoad load = rig.queue.load();
    CHECK(load.bytes_read + load.bytes_written > 800 * kMiB);
  }
}

TEST_CASE("bid keeps the disk busy for a lone reader, and stops soon after it") {
  Rig rig({});
  const Rig::Served served =
      rig.loop.run(rig.client(Rig::request(Kind::read, 0, 128 * kKiB), 128 * kKiB, 4s));
  CHECK(served.bytes > 4 * 147'000'000);
  rig.settle();
  CHECK(rig.loop.now() < 4100ms);
  CHECK(rig.queue.load().bytes_read <= served.bytes + (8 * kMiB));
}

TEST_CASE("bid reads in large steps for a reader that always has a request waiting") {
  Rig rig({});
  rig.client(Rig::request(Kind::read, 0, 128 * kKiB), 256 * kKiB, 2s).detach();
  rig.loop.run_until(500us);
  rig.client(Rig::request(Kind::read, 128 * kKiB, 128 * kKiB), 256 * kKiB, 2s).detach();
  rig.settle();
  CHECK(rig.queue.load().bytes_read / rig.disk->seen.size() > 2 * kMiB);
}

TEST_CASE("bid reads nothing ahead of a slow reader, or of a scattered one") {
  Rig rig({});
  for (uint64_t i = 0; i < 50; ++i) {
    rig.loop.run(rig.read(i * kMiB, kMiB));
    rig.loop.run_until(rig.loop.now() + 500ms);
  }
  for (uint64_t i = 1; i <= 50; ++i) rig.loop.run(rig.read(i * kGiB, kMiB));
  rig.settle();
  CHECK(rig.queue.load().bytes_read == 100 * kMiB);
}

TEST_CASE("bid follows a long run over a skip, but not into what another run has read") {
  Rig rig({});
  const auto read_on = [&](uint64_t from_mib, uint64_t to_mib) {
    for (uint64_t at = from_mib * kMiB; at < to_mib * kMiB; at += 128 * kKiB)
      rig.loop.run(rig.read(at, 128 * kKiB));
    rig.settle();
  };
  read_on(100, 102);
  rig.disk->seen.clear();
  read_on(0, 20);
  rig.loop.run(rig.read((20 + 7) * kMiB));
  rig.loop.run(rig.read((20 + 7 + 7) * kMiB));
  rig.settle();
  CHECK(rig.queue.read_from_cache(Rig::request(Kind::read, 35 * kMiB, 4096)));
  read_on(35, 100);
  CHECK(rig.disk->seen.back().offset + rig.disk->seen.back().length == 100 * kMiB);
}

TEST_CASE("bid never delays a client that has the disk to itself") {
  for (const Kind kind : {Kind::read, Kind::write}) {
    for (const uint64_t step : {4096UL, kScatter}) {
      const auto bytes = [&](const char* policy) {
        Rig rig({.policy = policy});
        return rig.loop.run(rig.client(Rig::request(kind, 0, 4096), step, 1s)).bytes;
      };
      CHECK(bytes("bid") >= bytes("fifo"));
    }
  }
}

TEST_CASE("bid reads across a small gap rather than seek, unless read-ahead is off") {
  for (const double limit : {0.0, 1e6}) {
    Params params;
    params.set("read_ahead_bytes", limit);
    Rig rig({.params = params});
    rig.read(kGiB).detach();
    rig.read(kGiB + (256 * kKiB)).detach();
    rig.settle();
    CHECK(rig.disk->seen.size() == (limit == 0 ? 2 : 1));
  }
}

TEST_CASE("bid soon stops reading ahead for runs that never go on") {
  Rig rig({});
  for (uint64_t i = 0; i < 2000; ++i) {
    rig.loop.run(rig.read(i * 16 * kMiB));
    rig.loop.run(rig.write(40 * kGiB));
    rig.loop.run(rig.read((i * 16 * kMiB) + 4096));
  }
  CHECK(rig.queue.load().bytes_read < (2 * 4000 * 4096) + (17 * kMiB));
}

TEST_CASE("bid serves streams that wait together by address, or in the order marked") {
  for (const auto& [order, offsets] :
       {std::pair{"sweep", Offsets{1, 3, 9}}, std::pair{"marked", Offsets{9, 1, 3}}}) {
    Params params;
    params.set("order", std::string(order));
    Rig rig({.params = params});
    rig.queue.pause(true);
    for (const uint64_t gib : {9, 1, 3}) {
      rig.read(gib * kGiB).detach();
      rig.loop.run_until(rig.loop.now() + 10ms);
    }
    rig.queue.pause(false);
    rig.settle();
    CHECK(rig.offsets_gib() == offsets);
  }
}

TEST_CASE("bid clears a backlog nearest first") {
  Rig rig({});
  rig.loop.run(rig.read(10 * kGiB));
  for (const uint64_t gib : {30, 9, 12}) {
    for (uint64_t i = 0; i < 32; ++i) rig.read((gib * kGiB) + (i * 4096)).detach();
  }
  rig.settle();
  Offsets visited = rig.offsets_gib();
  visited.erase(std::unique(visited.begin(), visited.end()), visited.end());
  CHECK(visited == Offsets{10, 9, 12, 30});
}

TEST_CASE("bid keeps background work out of a busy client's way") {
  Rig rig({});
  auto background = rig.client(Rig::request(Kind::write, 30 * kGiB, kMiB, 0, true), kMiB, 10s);
  auto reader = rig.client(Rig::request(Kind::read, 0, 128 * kKiB), 128 * kKiB, 10s);
  rig.settle();
  CHECK(reader.result().bytes > 1100 * kMiB);
  CHECK(background.result().bytes >= 8 * kMiB);
}

TEST_CASE("bid lets a light client past another's deep scattered queue") {
  Rig rig({});
  for (uint64_t i = 0; i < 256; ++i)
    rig.client(Rig::request(Kind::read, i * 200 * kMiB, 4096, 1), kScatter, 5s).detach();
  auto light = rig.client(Rig::request(Kind::read, 100 * kMiB, 4096, 2), kScatter, 5s);
  rig.settle();
  CHECK(light.result().longest < 600ms);
}

TEST_CASE("bid-hybrid logs scattered writes and leaves bulk streams on the hard disk") {
  const DispatchEntry& entry = builtin_policies().dispatch("bid-hybrid");
  const auto tiering = entry.make_tiering(complete_params("dispatch", entry.params, {}));
  for (uint64_t i = 0; i < 100; ++i) {
    CHECK(tiering->prefers_log({}, {(i + 1) * kScatter}, 4096, i * 1ms));
    CHECK_FALSE(tiering->prefers_log({}, {i * kMiB}, kMiB, i * 1ms));
    CHECK(tiering->prefers_log({}, {kGiB + (i * 32 * kKiB)}, 32 * kKiB, i * 1ms) == (i < 3));
  }
  CHECK(tiering->prefers_log({}, {100 * kMiB}, 4096, 10s));  // too late to merge with the run
}

}  // namespace
}  // namespace lull::queue_test
