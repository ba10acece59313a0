#include "web/engine_caller.h"

#include "storage/base/refuse.h"

namespace lull {

struct EngineCaller::Call {
  std::function<Task<>(Admin)> work;  // a coroutine's captures live here
  bool done = false;
  // What it threw, by value: no exception object is shared between threads.
  std::optional<std::string> failure;
  std::optional<Refusal::Kind> refusal;
};

Task<> EngineCaller::perform(std::shared_ptr<EngineCaller> self, std::shared_ptr<Call> call, Admin admin) {
  try {
    self->refuse_if_stopped();
    co_await call->work(admin);
  } catch (const Refusal& refusal) {
    call->failure = refusal.what();
    call->refusal = refusal.kind();
  } catch (const std::exception& error) {
    call->failure = error.what();
  }
  const std::scoped_lock lock(self->mutex_);
  call->done = true;
  self->changed_.notify_all();
}

void EngineCaller::run(std::function<Task<>(Admin)> work, Duration patience) {
  const auto call = std::make_shared<Call>(Call{.work = std::move(work)});
  link_.post([self = shared_from_this(), call](Admin& admin) { perform(self, call, admin).detach(); });

  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, patience, [&] { return call->done || stopped_; });
  if (!call->done) {
    refuse_if_stopped();
    refuse_as(Refusal::Kind::unavailable, "the engine has not answered in {} s; see the server's log",
              to_seconds(patience));
  }
  if (call->refusal) throw Refusal(*call->refusal, *call->failure);
  if (call->failure) throw std::runtime_error(*call->failure);
}

Task<OpenedDisk> EngineCaller::open_disk(JoiningDisk disk) {
  OpenedDisk opened = co_await link_.open_disk(std::move(disk));
  refuse_if_stopped();
  co_return opened;
}

void EngineCaller::stop() {
  const std::scoped_lock lock(mutex_);
  stopped_ = true;
  changed_.notify_all();
}

void EngineCaller::refuse_if_stopped() const {
  if (stopped_) refuse_as(Refusal::Kind::unavailable, "the server is stopping");
}

}  // namespace lull
