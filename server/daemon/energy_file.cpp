#include "server/daemon/energy_file.h"

#include <fmt/format.h>

#include <fstream>
#include <iomanip>
#include <sstream>

#include "server/log.h"

namespace lull {
namespace {

constexpr std::string_view kHeader = "lull energy counters 2";
constexpr std::string_view kHeaderWithoutWear = "lull energy counters 1";
constexpr Duration kLookPeriod = std::chrono::seconds(5);  // for wear that has been spent
constexpr Duration kSavePeriod = std::chrono::minutes(15);

uint64_t spin_downs(const VolumeStatus& status) {
  uint64_t count = 0;
  for (const DiskStatus& disk : status.disks) count += disk.energy.spin_downs;
  return count;
}

// With no limit there is nothing to carry over.
double saved_wear(double per_day, double left) { return per_day > 0 ? left : 1e9; }

// A disk's line has its quoted name, then these, then its starts and unloads and what is left of each.
template <class Use, class Visit>
void each_counter(Use& use, Visit visit) {
  visit(use.joules);
  visit(use.always_on_joules);
  visit(use.active_seconds);
  visit(use.changing_seconds);
  for (auto& seconds : use.seconds_at) visit(seconds);
  visit(use.spin_ups);
  visit(use.spin_downs);
}

}  // namespace

std::filesystem::path energy_file_of(const std::string& config_file) {
  return state_path(config_file, ".energy");
}

EnergyFile::EnergyFile(Host& host, Admin& admin, std::filesystem::path path)
    : host_(host),
      admin_(admin),
      path_(std::move(path)),
      file_(host, path_, "the energy counters"),
      stop_(host.loop()) {
  restore();
  saving_ = keep_saving();
}

Task<> EnergyFile::stop() {
  stopping_ = true;
  stop_.notify();
  co_await saving_;
  co_await save();
}

void EnergyFile::restore() {
  std::ifstream file(path_);
  if (!file) return;
  std::string header;
  bool sound = std::getline(file, header) && (header == kHeader || header == kHeaderWithoutWear);
  for (std::string name; sound && file >> std::quoted(name);) {
    EnergyUse use;
    each_counter(
        use, [&](auto& counter) { sound = sound && file >> counter && static_cast<double>(counter) >= 0; });
    WearBudget wear;
    if (header == kHeader) {
      sound = sound && file >> use.starts >> use.unloads >> wear.starts_left >> wear.unloads_left;
      if (sound) admin_.limit_wear(name, wear.starts_left, wear.unloads_left);
    }
    if (sound) admin_.restore_energy(name, use);
  }
  if (!sound) log_warning(fmt::format("{} is damaged, so energy counters start from zero", path_.string()));
}

Task<> EnergyFile::keep_saving() {
  saved_spin_downs_ = spin_downs(admin_.status());
  for (Time saved = host_.loop().now(); !stopping_;) {
    co_await stop_.wait_until(host_.loop().now() + kLookPeriod);
    const bool is_due =
        host_.loop().now() - saved >= kSavePeriod || spin_downs(admin_.status()) != saved_spin_downs_;
    if (stopping_ || !is_due) continue;
    saved = host_.loop().now();
    co_await save();
  }
}

Task<> EnergyFile::save() {
  std::ostringstream text;
  text << kHeader << '\n';
  const VolumeStatus status = admin_.status();
  for (const DiskStatus& disk : status.disks) {
    text << std::quoted(disk.name);
    each_counter(disk.energy, [&](auto counter) { text << fmt::format(" {}", counter); });
    text << fmt::format(" {} {} {} {}\n", disk.energy.starts, disk.energy.unloads,
                        saved_wear(disk.wear.starts_per_day, disk.wear.starts_left),
                        saved_wear(disk.wear.unloads_per_day, disk.wear.unloads_left));
  }
  saved_spin_downs_ = spin_downs(status);
  file_.save([saved = text.str()] { return saved; });
  co_await file_.flush();
}

}  // namespace lull
