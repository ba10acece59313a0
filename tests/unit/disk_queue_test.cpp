#include <doctest/doctest.h>

#include "tests/unit/queue_rig.h"

namespace lull::queue_test {
namespace {

using namespace std::chrono_literals;

// Two readers take turns until the first one's run has read-ahead. Gives where that run has got to.
uint64_t provoke_read_ahead(Rig& rig) {
  uint64_t at = 0;
  for (; rig.budget.holders.empty(); at += 64 * kKiB) {
    REQUIRE(at < 64 * kMiB);
    rig.loop.run(rig.read((9 * kGiB) + (at * 64)));
    rig.loop.run(rig.read(at, 64 * kKiB));
    rig.settle();
  }
  return at;
}

TEST_CASE("a queue orders a hard disk's requests and passes an SSD's straight through") {
  for (const auto& [model, depth] : {std::pair{"hdd", 1U}, std::pair{"ssd", 16U}}) {
    Rig rig({.real_model = model, .told_model = model});
    for (uint64_t i = 0; i < 16; ++i) rig.read(i * kGiB).detach();
    rig.settle();
    CHECK(rig.disk->most_in_flight == depth);
    CHECK(rig.queue.queued() == 0);
    CHECK(rig.loop.now() < 1s);  // no timer was left behind
  }
}

TEST_CASE("a queue with no model measures whether seeks matter") {
  for (const auto& [model, depth] : {std::pair{"hdd", 1U}, std::pair{"ssd", 16U}}) {
    Rig rig({.real_model = model, .model_given = false});
    for (int round = 0; round < 3; ++round) {
      rig.disk->most_in_flight = 0;
      for (uint64_t i = 0; i < 16; ++i) rig.read(i * kGiB).detach();
      rig.settle();
    }
    CHECK(rig.disk->most_in_flight == depth);
  }
}

TEST_CASE("a queue's load is what the model says") {
  Rig rig({.policy = "fifo"});
  rig.loop.run(rig.write(kGiB, kMiB));
  rig.loop.run(rig.flush());
  const Time foreground = rig.loop.now();
  rig.loop.run(rig.submit(Rig::request(Kind::read, kGiB + kMiB, 4096, 0, true)));
  const DiskLoad load = rig.queue.load();
  CHECK(load.busy == rig.loop.now());
  CHECK(load.modelled.total() == load.busy);
  CHECK(load.background_busy == load.busy - foreground);
  CHECK(load.seeks == 1);
  CHECK(load.flushes == 1);
  CHECK(load.bytes_written == kMiB);
  CHECK(load.bytes_read == 4096);
}

TEST_CASE("a pause stops everything and a hold stops background work, also what is already queued") {
  for (const char* model : {"hdd", "ssd"}) {
    Rig rig({.real_model = model, .told_model = model});
    rig.queue.pause(true);
    auto write = rig.submit(Rig::request(Kind::write, 0, 4096, 0, true));
    auto flush = rig.submit(Rig::request(Kind::flush, 0, 0, 0, true));
    auto read = rig.read(kGiB);
    rig.settle();
    CHECK(rig.disk->seen.empty());

    rig.queue.hold_background(true);
    rig.queue.pause(false);
    rig.settle();
    CHECK(read.done());
    CHECK(rig.disk->seen.size() == 1);

    rig.queue.hold_background(false);
    rig.settle();
    CHECK(write.done());
    CHECK(flush.done());
  }
}

TEST_CASE("a hung disk times out, and the queue refuses what comes later") {
  for (const char* model : {"hdd", "ssd"}) {
    Rig rig({.real_model = model, .told_model = model});
    rig.disk->hung = true;
    auto second = rig.read(kGiB);
    CHECK(rig.loop.run(rig.read(0)) == Error::timed_out);
    CHECK(rig.loop.now() == 90s);
    CHECK(second.result() == Error::timed_out);
    CHECK(rig.loop.run(rig.write(0)) == Error::timed_out);
    CHECK(rig.queue.in_flight() > 0);

    rig.disk->hung = false;
    rig.disk->unhang.notify();
    rig.settle();
    CHECK(rig.queue.in_flight() == 0);
  }
}

TEST_CASE("flushes share an operation, and take turns with reads") {
  Rig rig({});
  rig.loop.run(rig.write(0));
  for (int i = 0; i < 5; ++i) rig.flush().detach();
  rig.settle();
  CHECK(rig.queue.load().flushes == 1);

  auto flusher = rig.client(Rig::request(Kind::flush, 0, 0), 0, 2s);
  auto writer = rig.client(Rig::request(Kind::write, 0, 4096), kGiB, 2s);
  rig.settle();
  CHECK(flusher.result().longest < 40ms);
  CHECK(writer.result().longest < 40ms);
}

TEST_CASE("when a merged read fails, only the request with the bad sector does") {
  Rig rig({});
  rig.disk->fails = [](const DiskOp& op) {
    return op.offset.bytes <= 5000 && 5000 < op.offset.bytes + op.length;
  };
  auto before = rig.read(0);
  auto bad = rig.read(4096);
  auto after = rig.read(8192);
  rig.settle();
  CHECK(rig.disk->seen.front().length == 3 * 4096);
  CHECK(before.result() == Error::none);
  CHECK(bad.result() == Error::io);
  CHECK(after.result() == Error::none);
}

TEST_CASE("read-ahead answers reads, unless they must come from the disk or a write came between") {
  Rig rig({});
  const uint64_t at = provoke_read_ahead(rig);
  CHECK(rig.queue.read_from_cache(Rig::request(Kind::read, at, 4096)));

  DiskRequest next = Rig::request(Kind::read, at + 4096, 4096);
  next.uncached = true;
  CHECK_FALSE(rig.queue.read_from_cache(next));

  next.uncached = false;
  auto zero = rig.submit(Rig::request(Kind::zero, at + 4096, 512));
  CHECK_FALSE(rig.queue.read_from_cache(next));
  rig.settle();
}

TEST_CASE("a failure in read-ahead does not fail the read") {
  Rig rig({});
  rig.disk->fails = [](const DiskOp& op) { return op.length > 64 * kKiB; };
  for (uint64_t at = 0; at < 2 * kMiB; at += 64 * kKiB) {
    rig.loop.run(rig.read((9 * kGiB) + (at * 64)));
    CHECK(rig.loop.run(rig.read(at, 64 * kKiB)) == Error::none);
  }
  CHECK(rig.disk->seen.size() > 64);
}

TEST_CASE("read-ahead that a stream has skipped is given back") {
  Rig rig({});
  const uint64_t budget_bytes = rig.budget.free_bytes;
  for (uint64_t at = 0; at < 200 * kMiB; at += at < 8 * kMiB ? kMiB : 3 * kMiB)
    rig.loop.run(rig.read(at, kMiB));
  rig.settle();
  CHECK(budget_bytes - rig.budget.free_bytes <= 16 * kMiB);
}

TEST_CASE("read-ahead stays within the budget, and gives it back") {
  Rig rig({});
  rig.budget.free_bytes = 4 * kMiB;
  for (uint64_t i = 0; i < 8; ++i) rig.client(Rig::request(Kind::read, i * kGiB, 4096), 4096, 3s).detach();
  uint64_t least = UINT64_MAX;
  while (rig.loop.step()) {
    REQUIRE(rig.budget.free_bytes <= 4 * kMiB);
    least = std::min(least, rig.budget.free_bytes);
  }
  CHECK(least <= 2 * kMiB);
  rig.queue.abort(Error::io);
  CHECK(rig.budget.free_bytes == 4 * kMiB);
}

}  // namespace
}  // namespace lull::queue_test
