#include "web/api/care_json.h"

#include <cmath>
#include <ctime>
#include <nlohmann/json.hpp>

namespace lull {
namespace {

Json smart_json(const SmartReading& smart) {
  Json json;
  json["time"] = date_json(smart.time);
  json["model"] = smart.model;
  json["serial"] = smart.serial;
  json["passed"] = smart.passed ? Json(*smart.passed) : Json();
  json["celsius"] = smart.celsius ? json_number(*smart.celsius) : Json();
  json["bad_sectors"] = smart.bad_sectors;
  return json;
}

Json tenths(double value) { return json_number(std::round(value * 10) / 10); }

}  // namespace

Json date_json(Date date) {
  const auto seconds = static_cast<std::time_t>(date);
  std::tm parts{};
  if (seconds == 0 || gmtime_r(&seconds, &parts) == nullptr) return nullptr;
  std::array<char, 32> text{};
  std::strftime(text.data(), text.size(), "%FT%TZ", &parts);
  return text.data();
}

Json problem_json(const Problem& problem) {
  Json json;
  json["kind"] = problem.kind;
  json["disk"] = problem.disk.empty() ? Json() : Json(problem.disk);
  json["message"] = problem.message;
  json["next_step"] = problem.next_step;
  return json;
}

Json health_json(const Health& health) {
  Json json;
  json["ok"] = health.problems.empty();
  json["volume"] = health.volume;
  json["state"] = name_of(health.state);
  json["problems"] = Json::array();
  for (const Problem& problem : health.problems) json["problems"].push_back(problem_json(problem));
  json["last_scrub"] = date_json(health.last_scrub);
  json["next_scrub"] = date_json(health.next_scrub);
  json["disks"] = Json::array();
  for (const DiskHealth& disk : health.disks) {
    Json& entry = json["disks"].emplace_back();
    entry["name"] = disk.name;
    entry["last_scrub"] = date_json(disk.last_scrub);
    entry["smart"] = disk.smart ? smart_json(*disk.smart) : Json();
  }
  return json;
}

Json history_json(const std::vector<HistoryHour>& hours) {
  Json json = Json::array();
  for (const HistoryHour& hour : hours) {
    Json& entry = json.emplace_back();
    entry["time"] = date_json(hour.start);
    entry["seconds"] = tenths(hour.seconds);
    entry["energy_joules"] = tenths(hour.joules);
    entry["always_on_joules"] = tenths(hour.always_on_joules);
    entry["read_bytes"] = hour.read_bytes;
    entry["written_bytes"] = hour.written_bytes;
    entry["disks"] = Json::array();
    for (const DiskHour& disk : hour.disks) {
      Json& part = entry["disks"].emplace_back();
      part["name"] = disk.name;
      part["awake_seconds"] = tenths(disk.awake_seconds);
      part["asleep_seconds"] = tenths(disk.asleep_seconds);
      part["out_seconds"] = tenths(disk.out_seconds);
      part["wake_ups"] = disk.wake_ups;
    }
  }
  return json;
}

Json clients_json(const std::vector<AttachedClient>& clients) {
  Json json = Json::array();
  for (const AttachedClient& client : clients) {
    Json& entry = json.emplace_back();
    entry["address"] = client.address;
    entry["since"] = date_json(client.since);
  }
  return json;
}

}  // namespace lull
