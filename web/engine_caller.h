// Lets an HTTP thread run something on the engine thread and wait for it.
#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>

#include "web/admin_server.h"

namespace lull {

// A wait can be given up while its work is queued or under way, so work must own all that it captures.
class EngineCaller : public std::enable_shared_from_this<EngineCaller> {
 public:
  // Long enough for several disks to wake in turn.
  static constexpr Duration kPatience = std::chrono::minutes(10);

  explicit EngineCaller(EngineLink link) : link_(std::move(link)) {}

  const Registry& registry() const { return *link_.registry; }
  uint64_t dropped_log_lines() const { return link_.dropped_log_lines(); }
  // Only work on the engine thread may use what these give.
  Caretaker& care() const { return *link_.care; }
  const EngineLink& link() const { return link_; }

  // Each throws what the work threw, or a Refusal if the engine does not answer.
  void run(std::function<Task<>(Admin)> work, Duration patience = kPatience);

  template <class Work>
  auto call(Work work, Duration patience = kPatience) {
    const auto result = std::make_shared<std::invoke_result_t<Work, Admin&>>();
    run(
        [result, work](Admin admin) -> Task<> {
          *result = work(admin);
          co_return;
        },
        patience);
    return std::move(*result);
  }

  // Engine thread. Refuses if the server began to stop meanwhile.
  Task<OpenedDisk> open_disk(JoiningDisk disk);

  void stop();  // ends every wait

 private:
  struct Call;
  static Task<> perform(std::shared_ptr<EngineCaller> self, std::shared_ptr<Call> call, Admin admin);
  void refuse_if_stopped() const;

  EngineLink link_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<bool> stopped_ = false;
};

}  // namespace lull
