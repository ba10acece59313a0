#include "server/workers.h"

#include <doctest/doctest.h>

#include <atomic>
#include <latch>
#include <thread>

#include "server/reactor.h"
#include "storage/disk/lane.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

// Counts the threads that have run a job and not ended since.
void count_this_thread(std::atomic<int>& threads) {
  struct Counted {
    explicit Counted(std::atomic<int>& counter) : count(counter) { ++count; }
    Counted(const Counted&) = delete;
    Counted& operator=(const Counted&) = delete;
    ~Counted() { --count; }
    std::atomic<int>& count;
  };
  thread_local const Counted counted(threads);
}

bool comes_true(const std::function<bool()>& condition) {
  for (int tries = 0; tries < 60'000 && !condition(); ++tries) std::this_thread::sleep_for(1ms);
  return condition();
}

TEST_CASE("workers: threads are added up to the limit, and all but one end when they are idle") {
  std::atomic<int> threads = 0;
  std::atomic<int> done = 0;
  std::latch gate(1);
  Workers workers({.threads = 3, .idle = 10ms});
  for (int job = 0; job < 50; ++job) {
    workers.run([&] {
      count_this_thread(threads);
      gate.wait();
      ++done;
    });
  }
  CHECK(comes_true([&] { return threads >= 3; }));
  std::this_thread::sleep_for(20ms);
  CHECK(threads == 3);
  gate.count_down();
  CHECK(comes_true([&] { return done == 50 && threads == 1; }));
  workers.run([&] { ++done; });
  CHECK(comes_true([&] { return done == 51; }));
}

TEST_CASE("lane: a disk that hangs takes its share of threads, and holds back no other") {
  std::atomic<int> begun = 0;
  std::latch gate(1);
  Reactor reactor;
  Lane hung(reactor, 2);
  std::vector<Task<>> calls;
  calls.reserve(1000);
  for (int call = 0; call < 1000; ++call) {
    calls.push_back(hung.run([&] {
      ++begun;
      gate.wait();
    }));
  }
  Lane other(reactor, 1);
  CHECK_THROWS_AS(reactor.run(other.run([] { throw std::runtime_error("it gives its place back"); })),
                  std::runtime_error);
  reactor.run(other.run([&] { comes_true([&] { return begun >= 2; }); }));
  CHECK(begun == 2);
  gate.count_down();
  for (Task<>& call : calls) reactor.run(std::move(call));
  CHECK(begun == 1000);
}

}  // namespace
}  // namespace lull
