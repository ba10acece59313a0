#include "server/daemon/disk_retry.h"

#include <fmt/format.h>

#include <algorithm>

#include "server/care/problems.h"
#include "server/log.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLookPeriod = 1s;
constexpr Duration kStopTick = 10ms;

// The pause between tries is this part of the time that the disk has been failing for. So a short fault
// costs little more than its own length, and a dead drive ends up being started 24 times a day at most.
constexpr int kPauseDivisor = 4;
constexpr Duration kLongestPause = 1h;

// A disk that has been taken back this often within a day stays out when it fails once more.
constexpr size_t kReturnsPerDay = 4;

// The path where a lost disk was last seen may belong to its replacement now, which must be left in peace.
bool is_worth_trying(const VolumeStatus& status, const std::string& name, const std::string& path) {
  bool lost = false;
  for (const DiskStatus& disk : status.disks) {
    if (disk.path == path && !is_out(disk)) return false;
    lost |= disk.path == path && disk.name == name;
  }
  return lost;
}

}  // namespace

DiskRetry::DiskRetry(Loop& loop, Admin& admin, DiskFinder& finder)
    : loop_(loop), admin_(admin), finder_(finder), retries_(loop), changed_(loop), look_(loop, [this] {
        look();
      }) {
  look_soon();
}

void DiskRetry::look_soon() {
  if (!stopping_ && !look_.armed()) look_.set(loop_.now() + kLookPeriod);
}

Task<std::shared_ptr<void>> DiskRetry::stand_aside(std::string path) {
  Place& place = places_[path];
  std::shared_ptr<void> token = place.admin.lock();
  if (!token) place.admin = token = std::make_shared<int>();
  while (place.being_tried && !stopping_) co_await changed_.wait();
  co_return token;
}

std::optional<uint64_t> DiskRetry::forgive(const std::string& name) {
  History& history = histories_[name];
  history.given_up = false;
  history.returns.clear();
  look_soon();
  const std::optional<uint64_t> job = std::exchange(history.job, std::nullopt);
  const auto is_back = [&](const DiskStatus& disk) { return disk.name == name && !is_out(disk); };
  const auto is_the_job = [&](const Job& each) { return each.id == job; };
  const bool stands =
      std::ranges::any_of(admin_.status().disks, is_back) && std::ranges::any_of(admin_.jobs(), is_the_job);
  return stands ? job : std::nullopt;
}

Task<> DiskRetry::stop() {
  stopping_ = true;
  look_.cancel();
  changed_.notify();
  while (retries_.count() > 0) {
    finder_.abandon_remote_openings();
    co_await loop_.sleep(kStopTick);
  }
}

void DiskRetry::look() {
  const VolumeStatus status = admin_.status();
  for (const DiskStatus& disk : status.disks) {
    if (!is_out(disk) || !is_worth_trying(status, disk.name, disk.path)) continue;
    History& history = histories_[disk.name];
    if (history.retrying || history.given_up) continue;
    std::erase_if(history.returns, [this](Time at) { return loop_.now() - at > 24h; });
    history.given_up = history.returns.size() >= kReturnsPerDay;
    if (history.given_up) {
      log_error(fmt::format(
          "disk \"{0}\": it has failed again after being taken back {1} times within a day, so it stays out. "
          "Check the drive and its cable. `lull replace {0}` then takes it back, and `lull replace {0} PATH` "
          "puts another in its place",
          disk.name, kReturnsPerDay));
    } else {
      retry({.name = disk.name, .path = disk.path, .role = disk.role}, history).detach();
    }
  }
}

// Lasts for one outage of the disk.
Task<> DiskRetry::retry(DiskSettings lost, History& history) {
  const InFlight::Ticket ticket(retries_);
  history.retrying = true;
  // One fault that comes and goes for a few seconds should not use up all of the disk's returns.
  co_await pause(kLookPeriod * ((1 << history.returns.size()) - 1));

  std::string last_problem;
  std::string last_sight;  // of the last time that the disk was there
  bool volume_had_failed = false;
  Time failing_since = loop_.now();
  Time next_try = loop_.now();
  while (!stopping_) {
    const DiskConfig disk = finder_.config_of(lost);
    // Looking at a remote disk takes a connection, which a server that has answered is spared.
    const bool looks = !is_nbd_uri(lost.path) || last_sight.empty() || loop_.now() >= next_try;
    std::string sight = last_sight;
    if (looks) sight = co_await finder_.look(lost.path);
    if (stopping_) break;
    const VolumeStatus status = admin_.status();
    if (!is_worth_trying(status, lost.name, lost.path)) break;

    // A volume that has failed takes no disk, which says nothing about this one.
    const bool volume_failed = status.state == VolumeState::failed;
    const bool volume_recovered = std::exchange(volume_had_failed, volume_failed) && !volume_failed;
    const bool appeared = !sight.empty() && std::exchange(last_sight, sight) != sight;
    if (appeared || volume_recovered) failing_since = next_try = loop_.now();

    const bool may_answer = !sight.empty() || disk.power_control.kind == PowerControlConfig::Kind::commands;
    if (may_answer && loop_.now() >= next_try) {
      const bool taken = co_await hand_back(disk, history, last_problem);
      if (taken) break;
      next_try = loop_.now() + std::min((loop_.now() - failing_since) / kPauseDivisor, kLongestPause);
    }
    co_await pause(kLookPeriod);
  }
  history.retrying = false;
  look_soon();  // it may have failed again already
}

Task<bool> DiskRetry::hand_back(const DiskConfig& lost, History& history, std::string& last_problem) {
  const std::string& name = lost.settings.name;
  const std::string& path = lost.settings.path;
  Place& place = places_[path];
  if (place.being_tried || !place.admin.expired()) co_return false;
  place.being_tried = true;
  bool taken = false;
  try {
    FoundDisk found = co_await finder_.find(lost, path);
    if (!found.disk) refuse_as(Refusal::Kind::unavailable, "{}", found.problem);
    // Read here first, since a disk that hangs inside the volume would hold up the admin's commands.
    const bool labelled = co_await holds_volume(found);
    if (!labelled) refuse_conflict("{} has no readable label", path);
    if (!stopping_) {
      history.job = co_await admin_.return_disk(name, std::move(found));
      history.returns.push_back(loop_.now());
      taken = true;
    }
  } catch (const std::exception& error) {
    if (!stopping_ && std::exchange(last_problem, error.what()) != error.what())
      log_warning(fmt::format("still trying to take back disk \"{}\": {}", name, last_problem));
  }
  place.being_tried = false;
  changed_.notify();
  co_return taken;
}

Task<> DiskRetry::pause(Duration duration) {
  const Time end = loop_.now() + duration;
  while (!stopping_ && loop_.now() < end) co_await changed_.wait_until(end);
}

}  // namespace lull
