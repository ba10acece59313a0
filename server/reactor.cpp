#include "server/reactor.h"

#include <algorithm>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <thread>

#include "server/workers.h"
#include "storage/base/refuse.h"

namespace lull {

namespace asio = boost::asio;
using Clock = std::chrono::steady_clock;

constexpr Duration kBriskWait = std::chrono::microseconds(60);

struct Reactor::Events {
  Time now() const { return Clock::now() - started; }

  // An alarm that rings too early only costs a turn, so it is moved only to ring sooner.
  void wake_by(Time deadline) {
    if (deadline >= alarm_at) return;
    alarm_at = deadline;
    alarm.expires_at(started + deadline);
    alarm.async_wait([this](boost::system::error_code cancelled) {
      if (!cancelled) alarm_at = kNever;
    });
  }

  // Falling asleep and waking take longer than a nearby client takes to send its next request. So the thread
  // stays up for a moment if one descriptor has just been ready twice running, that close together. If
  // others came between, as a disk does, then their threads have more need of the core.
  void note_handled(const void* watch, Time ready_at) {
    brisk = std::exchange(last_watch, watch) == watch && ready_at - handled_at < kBriskWait;
    handled_at = now();
  }

  void run_one() {
    while (brisk && now() - handled_at < kBriskWait) {
      if (context.poll_one() > 0) return;
      std::this_thread::yield();
    }
    context.run_one();
  }

  const void* last_watch = nullptr;
  Time handled_at{};
  bool brisk = false;
  Clock::time_point started = Clock::now();
  asio::io_context context{1};
  asio::executor_work_guard<asio::io_context::executor_type> keep_running = asio::make_work_guard(context);
  asio::steady_timer alarm{context};
  Time alarm_at = kNever;
  Workers workers;  // last, since its threads post to the context
};

class Reactor::DescriptorWatch final : public Watch {
 public:
  DescriptorWatch(Reactor& reactor, int fd, std::function<void(Readiness)> action)
      : state_(std::make_shared<State>(reactor, fd, std::move(action))) {}
  ~DescriptorWatch() override {
    state_->wanted = {};
    state_->descriptor.release();
  }

  void want(Readiness wanted) override {
    state_->wanted = wanted;
    arm(state_);
  }

 private:
  // Shared with the waits under way, which may end after the watch.
  struct State {
    State(Reactor& owner, int fd, std::function<void(Readiness)> on_ready)
        : reactor(owner),
          descriptor(owner.events_->context.get_executor(), fd),
          action(std::move(on_ready)) {}

    Reactor& reactor;
    asio::posix::basic_stream_descriptor<asio::io_context::executor_type> descriptor;
    std::function<void(Readiness)> action;
    Readiness wanted;
    Readiness armed;
  };

  // NOLINTBEGIN(misc-no-recursion): a handler runs later, not inside the call that arms it
  static void arm(const std::shared_ptr<State>& state) {
    arm(state, &Readiness::read, asio::posix::descriptor_base::wait_read);
    arm(state, &Readiness::write, asio::posix::descriptor_base::wait_write);
  }

  static void arm(const std::shared_ptr<State>& state, bool Readiness::* way,
                  asio::posix::descriptor_base::wait_type wait) {
    if (!(state->wanted.*way) || std::exchange(state->armed.*way, true)) return;
    state->descriptor.async_wait(wait, [state, way](boost::system::error_code) {
      if (state->wanted.*way) {
        Readiness ready;
        ready.*way = true;
        Events& events = *state->reactor.events_;
        const Time ready_at = events.now();
        state->reactor.loop_.turn(ready_at);
        if (state->wanted.*way) state->action(ready);
        state->reactor.turn();  // replies go out before the system call that waits again
        events.note_handled(state.get(), ready_at);
      }
      state->armed.*way = false;
      arm(state);
    });
  }
  // NOLINTEND(misc-no-recursion)

  std::shared_ptr<State> state_;
};

Reactor::Reactor() : events_(std::make_unique<Events>()) {}
Reactor::~Reactor() = default;

std::unique_ptr<Watch> Reactor::watch(int fd, std::function<void(Readiness)> action) {
  try {
    return std::make_unique<DescriptorWatch>(*this, fd, std::move(action));
  } catch (const boost::system::system_error& error) {
    refuse_as(Refusal::Kind::unavailable, "cannot watch another descriptor: {}", error.code().message());
  }
}

Task<> Reactor::run_blocking(std::function<void()> work) {
  struct Elsewhere : std::suspend_always {
    Reactor* reactor;
    std::function<void()>* work;
    std::exception_ptr thrown;

    void await_suspend(std::coroutine_handle<> waiter) {
      reactor->events_->workers.run([this, waiter] {
        try {
          (*work)();
        } catch (...) {
          thrown = std::current_exception();
        }
        reactor->post([loop = &reactor->loop_, waiter] { loop->post(waiter); });
      });
    }
  };
  Elsewhere elsewhere{{}, this, &work, {}};
  co_await elsewhere;
  if (elsewhere.thrown) std::rethrow_exception(elsewhere.thrown);
}

void Reactor::forget(Batch& batch) { std::ranges::replace(batches_, &batch, nullptr); }

void Reactor::post(std::function<void()> action) {
  asio::post(events_->context, [this, action = std::move(action)] {
    loop_.turn(events_->now());
    action();
  });
}

void Reactor::run_until(const std::function<bool()>& done) {
  for (turn(); !done(); turn()) {
    events_->wake_by(loop_.next_turn());
    events_->run_one();
  }
}

// A batch may complete work at once, which may fill other batches.
void Reactor::turn() {
  loop_.turn(events_->now());
  // NOLINTNEXTLINE(modernize-loop-convert): the list grows meanwhile
  for (size_t next = 0; next < batches_.size(); ++next) {
    if (Batch* batch = std::exchange(batches_[next], nullptr)) batch->submit();
    if (loop_.next_turn() == loop_.now()) loop_.turn(events_->now());
  }
  batches_.clear();
}

}  // namespace lull
