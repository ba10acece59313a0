#include "server/daemon/disk_finder.h"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <random>

#include "policies/registry.h"
#include "server/log.h"
#include "storage/api/status.h"
#include "storage/base/refuse.h"
#include "storage/disk/command_control.h"
#include "storage/disk/emulated_disk.h"
#include "storage/disk/identity.h"
#include "storage/disk/probe.h"
#include "storage/disk/sg_control.h"

namespace lull {
namespace {

using ControlKind = PowerControlConfig::Kind;

constexpr size_t kOpenedAtOnce = 64;

bool is_absence(const Refusal& refusal) {
  return refusal.kind() == Refusal::Kind::not_found || refusal.kind() == Refusal::Kind::unavailable;
}

DriveProtocol protocol_of(ControlKind kind) {
  if (kind == ControlKind::scsi) return DriveProtocol::scsi;
  return kind == ControlKind::ata ? DriveProtocol::ata : DriveProtocol::detect;
}

void log_event(const Event& event) {
  const std::string line =
      event.disk.empty() ? event.message : fmt::format("disk \"{}\": {}", event.disk, event.message);
  switch (event.level) {
    case Event::Level::info: return log_info(line);
    case Event::Level::warning: return log_warning(line);
    case Event::Level::error: return log_error(line);
  }
}

}  // namespace

DiskFinder::DiskFinder(Host& host, const Config& config, Access access)
    : host_(host),
      config_(config),
      read_only_(access != Access::exclusive),
      wakes_(access != Access::without_waking),
      local_(host, log_warning),
      remote_(host, log_warning) {}

Task<FoundDisk> DiskFinder::open(DiskConfig disk, std::string held_as) {
  asked_[disk.settings.path] = disk;
  try {
    co_return co_await attach(disk, held_as);
  } catch (const Refusal& refusal) {
    refuse_as(refusal.kind(), "disk \"{}\": {}", disk.settings.name, refusal.what());
  }
}

Task<FoundDisk> DiskFinder::find_awake(DiskConfig disk, std::string held_as) {
  asked_[disk.settings.path] = disk;
  FoundDisk absent{.settings = disk.settings, .in_config = disk.origin != DiskConfig::Origin::joined};
  if (is_opened_by_another_path(disk)) {
    absent.problem = "its path leads to another disk";
    co_return absent;
  }
  try {
    co_return co_await attach(disk, held_as);
  } catch (const Refusal& refusal) {
    if (!is_absence(refusal) && disk.origin == DiskConfig::Origin::listed)
      refuse_as(refusal.kind(), "disk \"{}\": {}", disk.settings.name, refusal.what());
    absent.problem = refusal.what();
  }
  co_return absent;
}

// The disk, or its node, may have been left asleep.
Task<FoundDisk> DiskFinder::find(DiskConfig disk, std::string held_as) {
  FoundDisk found = co_await find_awake(disk, held_as);
  if (found.disk || !wakes_ || disk.power_control.kind != ControlKind::commands) co_return found;
  const std::shared_ptr<PowerControl> control = power_control(disk, {});
  const std::string problem = co_await control->set_speed(Speed::high);
  if (problem.empty()) co_return co_await find_awake(disk, held_as);
  found.problem += fmt::format(", and it did not wake: {}", problem);
  co_return found;
}

Task<std::string> DiskFinder::look(std::string path) {
  if (!is_nbd_uri(path)) co_return co_await local_.look(path);
  const bool answers = co_await remote_.answers(path);
  co_return answers ? path : "";
}

// Probing spins a disk up, so several are done at once, within the power supply's limit.
Task<std::vector<FoundDisk>> DiskFinder::find_all() {
  const size_t limit = config_.volume.power_limits.max_spin_ups;
  const size_t at_once = limit > 0 ? limit : kOpenedAtOnce;
  const std::vector<DiskConfig>& disks = config_.disks;
  std::vector<Task<FoundDisk>> tasks;
  std::vector<FoundDisk> found;
  std::exception_ptr refused;
  for (size_t next = 0; next < disks.size(); ++next) {
    while (tasks.size() < std::min(disks.size(), next + at_once))
      tasks.push_back(find(disks[tasks.size()], ""));
    try {
      found.push_back(co_await tasks[next]);
    } catch (const Refusal&) {
      if (!refused) refused = std::current_exception();
    }
  }
  if (refused) std::rethrow_exception(refused);
  co_return found;
}

DiskConfig DiskFinder::config_of(const DiskSettings& settings) const {
  const auto asked = asked_.find(settings.path);
  DiskConfig disk = asked != asked_.end() ? asked->second : DiskConfig{.settings = settings};
  disk.settings.name = settings.name;
  disk.origin = DiskConfig::Origin::listed;  // whoever asks wants this very disk
  if (disk.settings.model.name.empty()) disk.settings.model = *builtin_model("hdd");
  return disk;
}

Environment DiskFinder::environment() {
  std::random_device entropy;
  return {.loop = &host_.loop(),
          .registry = &builtin_policies(),
          .seed = (uint64_t{entropy()} << 32) | entropy(),
          .on_event = log_event,
          .find_disk = [this](const DiskSettings& settings) { return find(config_of(settings), ""); }};
}

// A path that has joined or left may lead to the same device as another. The disks that are simply listed go
// first, then those that have joined, and then those that have left.
bool DiskFinder::is_opened_by_another_path(const DiskConfig& disk) const {
  return std::ranges::any_of(config_.disks, [&](const DiskConfig& other) {
    return other.origin < disk.origin && lead_to_same_disk(other.settings.path, disk.settings.path);
  });
}

Task<FoundDisk> DiskFinder::attach(const DiskConfig& disk, const std::string& held_as) {
  const std::string& path = disk.settings.path;
  LocalDisk local;  // without a descriptor if it is remote
  if (is_nbd_uri(path)) {
    const RemoteOptions options{.read_only = read_only_, .timeout = disk.settings.timeout};
    local.disk = co_await remote_.open(path, options);
  } else {
    OpenOptions options{.read_only = read_only_, .held_as = held_as};
    if (disk.cache != Cache::automatic) options.direct = disk.cache == Cache::direct;
    local = co_await local_.open(path, options);
  }
  FoundDisk found{.settings = disk.settings,
                  .disk = local.disk,
                  .power = power_control(disk, local),
                  .in_config = disk.origin != DiskConfig::Origin::joined};
  if (!wakes_) {
    const bool asleep = co_await is_drive_asleep(host_, local, protocol_of(disk.power_control.kind));
    if (asleep) {
      sleepers_.insert(disk.settings.name);
      refuse_as(Refusal::Kind::unavailable, "it is asleep");
    }
  }
  if (found.power && wakes_) co_await found.power->start_if_stopped();
  found.content = co_await probe(local);

  if (disk.emulate) {
    const auto emulated = std::make_shared<EmulatedDisk>(host_.loop(), local.disk, disk.settings.model);
    found.disk = emulated;
    if (disk.power_control.kind == ControlKind::automatic) found.power = emulated;
  }
  co_return found;
}

std::shared_ptr<PowerControl> DiskFinder::power_control(const DiskConfig& disk, const LocalDisk& local) {
  const PowerControlConfig& control = disk.power_control;
  const auto warn = [name = disk.settings.name](const std::string& message) {
    log_warning(fmt::format("disk \"{}\": {}", name, message));
  };
  switch (control.kind) {
    case ControlKind::none: return nullptr;
    case ControlKind::automatic:
      if (disk.emulate || !local.block_device) return nullptr;
      [[fallthrough]];
    case ControlKind::scsi:
    case ControlKind::ata: return open_sg_control(host_, local, protocol_of(control.kind), warn);
    case ControlKind::commands: break;
  }
  const std::string folder = std::filesystem::absolute(config_.file).parent_path();
  return make_command_control(host_, {control.commands, control.timeout, folder}, local.fd);
}

// A disk with a bad sector where a signature might be is still of use if it has a label.
Task<std::string> DiskFinder::probe(const LocalDisk& local) {
  std::optional<std::string> content;
  try {
    if (local.fd < 0) {
      content = co_await probe_contents(*local.disk);
    } else {
      const std::function<void()> work = [&] { content = probe_contents(local.fd); };
      co_await host_.run_blocking(work);
    }
  } catch (const Refusal&) {
    content = kUnreadableContent;
  }
  co_return content.value_or("");
}

bool names_a_device(const std::string& path) {
  return path.starts_with("/dev/") && !path.starts_with("/dev/shm/");
}

bool can_make_file(const std::string& path) {
  std::error_code ignored;
  return !is_nbd_uri(path) && !names_a_device(path) &&
         std::filesystem::symlink_status(path, ignored).type() == std::filesystem::file_type::not_found;
}

bool make_missing_file(const DiskConfig& disk) {
  if (!disk.size_bytes || !can_make_file(disk.settings.path)) return false;
  create_disk_file(disk.settings.path, *disk.size_bytes);
  return true;
}

}  // namespace lull
