#include "server/care/history.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "input/json.h"
#include "server/care/problems.h"

namespace lull {
namespace {

constexpr double kHourSeconds = 3600;
constexpr double kKeptSeconds = 30 * kDaySeconds;

double seconds_asleep(const EnergyUse& use) {
  return use.seconds_at[static_cast<size_t>(Speed::parked)] +
         use.seconds_at[static_cast<size_t>(Speed::standby)];
}

void add_disk_use(HistoryHour& hour, const EnergyUse& before, const DiskStatus& disk, double seconds) {
  auto part = std::ranges::find(hour.disks, disk.name, &DiskHour::name);
  if (part == hour.disks.end()) part = hour.disks.insert(part, {.name = disk.name});
  const EnergyUse& use = disk.energy;
  hour.joules += std::max(use.joules - before.joules, 0.0);
  hour.always_on_joules += std::max(use.always_on_joules - before.always_on_joules, 0.0);
  part->wake_ups += rise_of(before.spin_ups, use.spin_ups);
  if (is_out(disk)) {
    part->out_seconds += seconds;
  } else {
    const double asleep = std::clamp(seconds_asleep(use) - seconds_asleep(before), 0.0, seconds);
    part->asleep_seconds += asleep;
    part->awake_seconds += seconds - asleep;
  }
}

}  // namespace

const DiskStatus* earlier_self(const VolumeStatus& before, const VolumeStatus& status,
                               const DiskStatus& disk) {
  const auto index = static_cast<size_t>(&disk - status.disks.data());
  if (index < before.disks.size() && before.disks[index].identity == disk.identity)
    return &before.disks[index];
  const auto found = std::ranges::find(before.disks, disk.identity, &DiskStatus::identity);
  return found != before.disks.end() ? &*found : nullptr;
}

// A clock that has been set back goes on filling the hours that it comes to again.
bool HourlyHistory::add(const VolumeStatus& before, const VolumeStatus& status, Date now) {
  const Date start = std::floor(now / kHourSeconds) * kHourSeconds;
  auto hour = std::ranges::lower_bound(hours_, start, {}, &HistoryHour::start);
  const bool is_new = hour == hours_.end() || hour->start != start;
  if (is_new) hour = hours_.insert(hour, {.start = start});
  const double seconds = std::max(to_seconds(status.uptime - before.uptime), 0.0);
  hour->seconds += seconds;
  hour->read_bytes += rise_of(before.reads.bytes, status.reads.bytes);
  hour->written_bytes += rise_of(before.writes.bytes, status.writes.bytes);
  for (const DiskStatus& disk : status.disks) {
    const DiskStatus* earlier = earlier_self(before, status, disk);
    add_disk_use(*hour, (earlier != nullptr ? *earlier : disk).energy, disk, seconds);
  }
  if (is_new)
    std::erase_if(hours_,
                  [start](const HistoryHour& each) { return std::abs(start - each.start) >= kKeptSeconds; });
  return is_new;
}

std::string encode_history(uint64_t volume_uuid, const std::vector<HistoryHour>& hours) {
  Json rows = Json::array();
  for (const HistoryHour& hour : hours) {
    Json disks = Json::array();
    for (const DiskHour& disk : hour.disks)
      disks.push_back(
          Json::array({disk.name, disk.awake_seconds, disk.asleep_seconds, disk.out_seconds, disk.wake_ups}));
    rows.push_back(Json::array({hour.start, hour.seconds, hour.joules, hour.always_on_joules, hour.read_bytes,
                                hour.written_bytes, disks}));
  }
  return to_text({{"volume", volume_uuid}, {"hours", rows}}) + "\n";
}

std::optional<std::vector<HistoryHour>> decode_history(uint64_t volume_uuid, const std::string& text) {
  std::vector<HistoryHour> hours;
  try {
    const Json json = Json::parse(text);
    if (json.at("volume") != volume_uuid) return hours;
    for (const Json& row : json.at("hours")) {
      hours.push_back({row.at(0), row.at(1), row.at(2), row.at(3), row.at(4), row.at(5)});
      for (const Json& disk : row.at(6))
        hours.back().disks.push_back({disk.at(0), disk.at(1), disk.at(2), disk.at(3), disk.at(4)});
    }
  } catch (const Json::exception&) {
    return std::nullopt;
  }
  return std::ranges::is_sorted(hours, {}, &HistoryHour::start) ? std::optional(hours) : std::nullopt;
}

}  // namespace lull
