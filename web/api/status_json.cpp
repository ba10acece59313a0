#include "web/api/status_json.h"

#include <nlohmann/json.hpp>

#include "input/policy.h"
#include "web/api/care_json.h"
#include "web/version.h"

namespace lull {
namespace {

Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json date_of(Time time, Time now) {
  return date_json(to_seconds((std::chrono::system_clock::now() - (now - time)).time_since_epoch()));
}

const char* speed_of(const DiskStatus& disk) { return disk.changing ? "changing" : name_of(disk.speed); }

Json requests_json(const RequestStats& stats) {
  Json json;
  json["count"] = stats.count;
  json["errors"] = stats.errors;
  json["bytes"] = stats.bytes;
  json["latency_seconds"] = to_seconds(stats.latency);
  return json;
}

void add_energy(Json& json, const DiskStatus& disk) {
  json["watts"] = disk.watts;
  json["energy_joules"] = disk.energy.joules;
  json["always_on_joules"] = disk.energy.always_on_joules;
  json["spin_ups"] = disk.energy.spin_ups;
  json["spin_downs"] = disk.energy.spin_downs;
  json["starts"] = disk.energy.starts;
  json["unloads"] = disk.energy.unloads;
}

void add_wear_and_cache(Json& json, const DiskStatus& disk) {
  const WearBudget& wear = disk.wear;
  json["starts_per_day"] = wear.starts_per_day;
  json["starts_left"] = wear.starts_per_day > 0 ? Json(wear.starts_left) : Json();
  json["unloads_per_day"] = wear.unloads_per_day;
  json["unloads_left"] = wear.unloads_per_day > 0 ? Json(wear.unloads_left) : Json();
  json["read_cache_size_bytes"] = disk.cache_size_bytes;
  json["read_cache_used_bytes"] = disk.cache_used_bytes;
  json["read_cache_written_bytes"] = disk.cache_written_bytes;
}

Json cache_json(const VolumeStatus& status) {
  uint64_t size_bytes = 0;
  uint64_t used_bytes = 0;
  for (const DiskStatus& disk : status.disks) {
    size_bytes += disk.cache_size_bytes;
    used_bytes += disk.cache_used_bytes;
  }
  Json json;
  json["size_bytes"] = size_bytes;
  json["used_bytes"] = used_bytes;
  json["memory_bytes"] = status.cache_memory_bytes;
  json["hits"] = status.cache.hits;
  json["hit_bytes"] = status.cache.hit_bytes;
  json["misses"] = status.cache.misses;
  json["wake_ups_avoided"] = status.cache.wake_ups_avoided;
  return json;
}

void add_load(Json& json, const DiskStatus& disk) {
  json["utilisation"] = disk.utilisation;
  json["queued"] = disk.queued;
  json["busy_seconds"] = to_seconds(disk.load.busy);
  json["reads"] = disk.load.reads;
  json["writes"] = disk.load.writes;
  json["flushes"] = disk.load.flushes;
  json["seeks"] = disk.load.seeks;
  json["bytes_read"] = disk.load.bytes_read;
  json["bytes_written"] = disk.load.bytes_written;
  json["errors"] = disk.errors;
  json["checksum_errors"] = disk.checksum_errors;
  json["mended_bytes"] = disk.mended_bytes;
}

}  // namespace

Json volume_json(const VolumeStatus& status) {
  Json json;
  json["name"] = status.name;
  json["size"] = status.size_bytes;
  json["state"] = name_of(status.state);
  json["problem"] = text_or_null(status.problem);
  json["used_bytes"] = status.used_bytes;
  json["extent_bytes"] = status.extent_bytes;
  json["copies"] = status.copies;
  json["parities"] = status.parities;
  json["read_only"] = status.read_only;
  json["index_bytes"] = status.index_bytes;
  json["moved_copies"] = status.moved_copies;
  json["format"] = status.format;
  json["checksums"] = status.checksums;
  json["checksum_memory_bytes"] = status.checksum_memory_bytes;
  json["lost_bytes"] = status.lost_bytes;
  json["differing_bytes"] = status.differing_bytes;
  json["rolled_back_bytes"] = status.rolled_back_bytes;
  json["read_cache"] = cache_json(status);
  json["reads_waited"] = status.reads_waited;
  json["put_off_trim_bytes"] = status.put_off_trim_bytes;
  json["power_advice"] = text_or_null(status.power_advice);
  return json;
}

Json policies_json(const VolumeStatus& status) {
  Json json;
  json["layout"] = json_of(status.layout);
  json["dispatch"] = json_of(status.dispatch);
  json["power"] = json_of(status.power);
  return json;
}

Json disk_json(const DiskStatus& disk) {
  Json json;
  json["name"] = disk.name;
  json["state"] = name_of(disk.state);
  json["problem"] = text_or_null(disk.problem);
  json["path"] = disk.path;
  json["role"] = name_of(disk.role);
  json["parity"] = disk.parity > 0 ? Json(disk.parity) : Json();
  json["model"] = disk.model;
  json["mode"] = name_of(disk.mode);
  json["mode_pinned"] = disk.mode_pinned;
  json["speed"] = speed_of(disk);
  json["target_speed"] = name_of(disk.speed);
  json["speed_pinned"] = disk.speed_pinned;
  json["power_controlled"] = disk.power_controlled;
  json["stage"] = disk.stage ? Json(name_of(*disk.stage)) : Json();
  json["offload_host"] = text_or_null(disk.offload_host.value_or(""));
  json["size_bytes"] = disk.size_bytes;
  json["capacity_bytes"] = disk.capacity_bytes;
  json["used_bytes"] = disk.used_bytes;
  json["stale_bytes"] = disk.stale_bytes;
  json["log_bytes"] = disk.log_bytes;
  json["log_size_bytes"] = disk.log_size_bytes;
  json["awaiting_bytes"] = disk.awaiting_bytes;
  json["checksums"] = disk.checksums;
  add_load(json, disk);
  add_energy(json, disk);
  add_wear_and_cache(json, disk);
  return json;
}

Json disks_json(const VolumeStatus& status) {
  Json json = Json::array();
  for (const DiskStatus& disk : status.disks) json.push_back(disk_json(disk));
  return json;
}

Json status_json(const VolumeStatus& status) {
  Json json;
  json["version"] = version();
  json["uptime_seconds"] = to_seconds(status.uptime);
  json["volume"] = volume_json(status);
  json["policies"] = policies_json(status);
  json["requests"]["read"] = requests_json(status.reads);
  json["requests"]["write"] = requests_json(status.writes);
  json["requests"]["zero"] = requests_json(status.zeroes);
  json["requests"]["flush"] = requests_json(status.flushes);
  json["disks"] = disks_json(status);
  return json;
}

Json energy_json(const VolumeStatus& status) {
  Json json;
  json["basis"] = "a model's estimate from measured time in each state";
  Json disks = Json::array();
  for (const DiskStatus& disk : status.disks) {
    Json& entry = disks.emplace_back();
    entry["name"] = disk.name;
    entry["model"] = disk.model;
    add_energy(entry, disk);
    entry["active_seconds"] = disk.energy.active_seconds;
    for (size_t speed = 0; speed < kSpeeds; ++speed) {
      entry["seconds"][name_of(static_cast<Speed>(speed))] = disk.energy.seconds_at[speed];
    }
    entry["seconds"]["changing"] = disk.energy.changing_seconds;
  }
  for (const char* key : {"watts", "energy_joules", "always_on_joules"}) {
    double sum = 0;
    for (const Json& disk : disks) sum += disk[key].get<double>();
    json[key] = sum;
  }
  json["disks"] = std::move(disks);
  return json;
}

Json damage_json(const DamageList& damage) {
  Json json = Json::array();
  for (const DamagedRange& range : damage) {
    Json& entry = json.emplace_back();
    entry["state"] = name_of(range.state);
    entry["offset"] = range.offset.bytes;
    entry["length"] = range.length;
    entry["disk"] = text_or_null(range.disk);
  }
  return json;
}

Json plan_json(const PowerPlan& plan) {
  Json json;
  json["sleepers"] = plan.sleepers;
  json["moves"] = plan.moves;
  json["move_bytes"] = plan.move_bytes;
  json["seconds"] = plan.seconds;
  json["energy_joules"] = plan.joules;
  json["watts_saved"] = plan.watts_saved;
  return json;
}

Json job_json(const Job& job, Time now) {
  Json json;
  json["id"] = job.id;
  json["kind"] = name_of(job.kind);
  json["state"] = name_of(job.state);
  json["disk"] = text_or_null(job.disk);
  json["done_bytes"] = job.done_bytes;
  json["total_bytes"] = job.total_bytes;
  json["repaired"] = job.repaired;
  json["message"] = text_or_null(job.message);
  json["started"] = date_of(job.started, now);
  json["seconds"] = to_seconds((job.state == Job::State::running ? now : job.ended) - job.started);
  return json;
}

Json event_json(const Event& event, Time now) {
  Json json;
  json["id"] = event.id;
  json["time"] = date_of(event.time, now);
  json["level"] = name_of(event.level);
  json["kind"] = event.kind;
  json["disk"] = text_or_null(event.disk);
  json["message"] = event.message;
  Json& cause = json["cause"];
  if (event.cause) cause["what"] = event.cause->what;
  if (event.cause && event.cause->from_client) {
    cause["client"] = event.client;
    cause["offset"] = event.cause->offset.bytes;
    cause["length"] = event.cause->length;
  }
  return json;
}

}  // namespace lull
