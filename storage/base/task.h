// The engine's coroutine. Asio's own would pull Asio into every file and could not run in virtual time.
#pragma once

#include <coroutine>
#include <exception>
#include <optional>
#include <utility>

#include "storage/base/pool.h"

namespace lull {

template <class T>
struct TaskResult {
  std::optional<T> value;
  void return_value(T result) { value.emplace(std::move(result)); }
  T take() { return std::move(*value); }  // NOLINT(bugprone-unchecked-optional-access): set on return
};

template <>
struct TaskResult<void> {
  void return_void() {}
  void take() {}
};

// A task starts when it is called and runs until it first has to wait, so two tasks made before either
// is awaited run side by side. One that is dropped unfinished runs on by itself, and must not throw.
template <class T = void>
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct Finish {
    bool await_ready() noexcept { return false; }
    std::coroutine_handle<> await_suspend(Handle self) noexcept {
      promise_type& promise = self.promise();
      if (!promise.detached) return promise.waiter;
      if (promise.exception) std::rethrow_exception(promise.exception);  // terminates, showing its text
      self.destroy();
      return std::noop_coroutine();
    }
    void await_resume() noexcept {}
  };

  struct promise_type : TaskResult<T> {
    std::coroutine_handle<> waiter = std::noop_coroutine();
    std::exception_ptr exception;
    bool detached = false;

    // NOLINTNEXTLINE(misc-new-delete-overloads): coroutines use the sized delete
    static void* operator new(size_t bytes) { return pool_allocate(bytes); }
    static void operator delete(void* frame, size_t bytes) { pool_free(frame, bytes); }

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_never initial_suspend() noexcept { return {}; }
    Finish final_suspend() noexcept { return {}; }
    void unhandled_exception() { exception = std::current_exception(); }
  };

  Task() = default;
  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Task& operator=(Task&& other) noexcept {
    detach();
    handle_ = std::exchange(other.handle_, {});
    return *this;
  }
  ~Task() { detach(); }

  void detach() {
    if (!handle_) return;
    if (handle_.done()) {
      handle_.destroy();
    } else {
      handle_.promise().detached = true;
    }
    handle_ = {};
  }

  bool done() const { return !handle_ || handle_.done(); }

  // Once, after done(). Throws what the task threw.
  T result() {
    if (handle_.promise().exception) std::rethrow_exception(handle_.promise().exception);
    return handle_.promise().take();
  }

  auto operator co_await() {
    struct Awaiter {
      Task* task;
      bool await_ready() const { return task->done(); }
      void await_suspend(std::coroutine_handle<> waiter) { task->handle_.promise().waiter = waiter; }
      T await_resume() { return task->result(); }
    };
    return Awaiter{this};
  }

 private:
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

}  // namespace lull
