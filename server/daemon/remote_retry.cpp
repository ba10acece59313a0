#include "server/daemon/remote_retry.h"

#include <fmt/format.h>

#include <algorithm>

#include "server/log.h"

namespace lull {
namespace {

constexpr Duration kFirstPause = std::chrono::seconds(1);
constexpr Duration kLongestPause = std::chrono::minutes(5);
constexpr Duration kStopTick = std::chrono::milliseconds(10);

}  // namespace

RemoteRetry::RemoteRetry(Loop& loop, Admin& admin, DiskFinder& finder)
    : loop_(loop), admin_(admin), finder_(finder), stop_(loop), look_(loop, [this] {
        for (const DiskSettings& lost : lost_disks()) {
          if (retrying_.insert(lost.path).second) retry(lost).detach();
        }
      }) {
  look_soon();
}

void RemoteRetry::look_soon() {
  if (!stopping_ && !look_.armed()) look_.set(loop_.now() + kFirstPause);
}

Task<> RemoteRetry::stop() {
  stopping_ = true;
  look_.cancel();
  stop_.notify();
  while (!retrying_.empty()) {
    finder_.abandon_remote_openings();
    co_await loop_.sleep(kStopTick);
  }
}

std::vector<DiskSettings> RemoteRetry::lost_disks() const {
  std::vector<DiskSettings> lost;
  for (const DiskStatus& disk : admin_.status().disks) {
    if (is_nbd_uri(disk.path) && (disk.state == DiskState::failed || disk.state == DiskState::missing)) {
      lost.push_back({.name = disk.name, .path = disk.path, .role = disk.role});
    }
  }
  return lost;
}

// A server that is away is tried often. One that answers but is refused, or fails again, ever more seldom.
Task<> RemoteRetry::retry(DiskSettings lost) {
  const auto is_this = [&lost](const DiskSettings& disk) {
    return disk.name == lost.name && disk.path == lost.path;
  };
  std::string last_problem;
  for (Duration pause = kFirstPause; !stopping_ && std::ranges::any_of(lost_disks(), is_this);) {
    const bool answered = co_await hand_back(lost, last_problem);
    if (answered) pause = std::min(2 * pause, kLongestPause);
    const Time next = loop_.now() + pause;
    while (!stopping_ && loop_.now() < next) co_await stop_.wait_until(next);
  }
  retrying_.erase(lost.path);
}

// Gives whether its server answered.
Task<bool> RemoteRetry::hand_back(const DiskSettings& lost, std::string& last_problem) {
  bool answered = false;
  try {
    FoundDisk found = co_await finder_.open(finder_.config_of(lost));
    answered = true;
    if (!stopping_) co_await admin_.return_disk(lost.name, std::move(found));
  } catch (const Refusal& refusal) {
    if (std::exchange(last_problem, refusal.what()) != refusal.what()) {
      log_warning(fmt::format("still trying to take back a remote disk: {}", last_problem));
    }
  }
  co_return answered;
}

}  // namespace lull
