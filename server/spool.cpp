#include "server/spool.h"

#include <poll.h>
#include <pthread.h>

#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>

#include "storage/base/refuse.h"

namespace lull {
namespace {

constexpr size_t kPieceBytes = 64 * kKiB;  // so that a slow file shows progress

// Blocks. Gives the bytes written, or a negated errno.
ssize_t write_some(int fd, std::string_view text) {
  for (;;) {
    const ssize_t written = write(fd, text.data(), std::min(text.size(), kPieceBytes));
    if (written >= 0) return written;
    if (errno != EAGAIN && errno != EINTR) return -errno;
    pollfd room{.fd = fd, .events = POLLOUT};
    poll(&room, 1, -1);
  }
}

// A thread starts with its creator's mask. Signals belong to the engine thread, which may not have taken
// them yet.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace

struct Spool::State {
  void keep_writing();
  int write_all(std::unique_lock<std::mutex>& lock, std::string_view text);
  void lose(const std::string& why);

  Descriptor file;
  Options options;
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<std::string> texts;
  size_t bytes = 0;       // in `texts`
  bool busy = false;      // the thread has work
  bool refusing = false;  // since a loss, so that the gap is in one place
  bool closing = false;
  uint64_t writes = 0;
  uint64_t lost = 0;
  uint64_t lost_and_described = 0;
};

void Spool::State::keep_writing() {
  std::unique_lock lock(mutex);
  for (;;) {
    changed.wait(lock, [this] { return busy || closing; });
    if (closing) return;
    if (!texts.empty()) {
      const std::string text = std::move(texts.front());
      texts.pop_front();
      bytes -= text.size();
      const int problem = write_all(lock, text);
      if (problem != 0) lose(describe_errno(problem));
      if (problem != 0 && !options.describe_gap) texts.clear();
      continue;
    }
    if (options.describe_gap && lost > lost_and_described) {
      refusing = false;
      const uint64_t until = lost;
      const int problem = write_all(lock, options.describe_gap(until - lost_and_described));
      if (problem == 0) lost_and_described = until;
      if (problem == 0 || refusing || !texts.empty()) continue;  // otherwise the next text brings another try
    }
    busy = false;
    changed.notify_all();
  }
}

// Gives errno or zero.
int Spool::State::write_all(std::unique_lock<std::mutex>& lock, std::string_view text) {
  while (!text.empty()) {
    lock.unlock();
    const ssize_t written = write_some(file.get(), text);
    lock.lock();
    if (written < 0) return static_cast<int>(-written);
    text.remove_prefix(written);
    ++writes;
    changed.notify_all();
  }
  return 0;
}

void Spool::State::lose(const std::string& why) {
  refusing = true;
  if (++lost == 1 && options.on_end) options.on_end(why);
}

Spool::Spool(Descriptor file, Options options) : state_(std::make_shared<State>()) {
  state_->file = std::move(file);
  state_->options = std::move(options);
  try {
    const SignalsBlocked blocked;
    thread_ = std::thread([state = state_] { state->keep_writing(); });
  } catch (const std::system_error& error) {
    refuse_as(Refusal::Kind::unavailable,
              "cannot start a thread: {}; raise the limit on tasks (TasksMax, ulimit -u) or on memory",
              error.what());
  }
}

Spool::~Spool() {
  std::unique_lock lock(state_->mutex);
  state_->closing = true;
  const bool busy = state_->busy;
  lock.unlock();
  state_->changed.notify_all();
  busy ? thread_.detach() : thread_.join();
}

void Spool::add(std::string text) {
  State& state = *state_;
  const std::lock_guard lock(state.mutex);
  if (state.refusing || state.bytes + text.size() > state.options.limit_bytes) {
    state.lose("it is too slow for this load");
  } else {
    state.bytes += text.size();
    state.texts.push_back(std::move(text));
  }
  state.busy = true;
  state.changed.notify_all();
}

uint64_t Spool::lost() const {
  const std::lock_guard lock(state_->mutex);
  return state_->lost;
}

bool Spool::drain(Duration patience) {
  State& state = *state_;
  std::unique_lock lock(state.mutex);
  while (state.busy) {
    const uint64_t seen = state.writes;
    if (!state.changed.wait_for(lock, patience, [&] { return !state.busy || state.writes != seen; }))
      return false;
  }
  return true;
}

}  // namespace lull
