// The routes that only look. None of them touches a disk.
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "web/api/route.h"
#include "web/api/status_json.h"
#include "web/metrics.h"

namespace lull {
namespace {

VolumeStatus fetch_status(EngineCaller& engine) {
  return engine.call([](Admin& admin) { return admin.status(); });
}

Json list_jobs(EngineCaller& engine) {
  const auto [jobs, now] =
      engine.call([](Admin& admin) { return std::pair(admin.jobs(), admin.status().uptime); });
  Json json = Json::array();
  for (const Job& job : jobs) json.push_back(job_json(job, now));
  return json;
}

Json find_job(EngineCaller& engine, const std::string& id) {
  for (const Json& job : list_jobs(engine)) {
    if (to_text(job["id"]) == id) return job;
  }
  refuse_as(Refusal::Kind::not_found, "there is no job {}; /api/v1/jobs lists the recent ones",
            printable(id));
}

Json list_events(const ApiCall& call) {
  const auto [events, now] =
      call.engine.call([](Admin& admin) { return std::pair(admin.events(), admin.status().uptime); });
  const auto after = call.query.value("after", int64_t{-1});
  Json json = Json::array();
  for (const Event& event : events) {
    if (std::cmp_greater(event.id, after)) json.push_back(event_json(event, now));
  }
  return json;
}

Json show_health(const ApiCall& call) {
  const VolumeState state =
      call.engine.call([](Admin& admin) { return admin.status().state; }, std::chrono::seconds(5));
  return {{"status", "ok"}, {"volume", name_of(state)}};
}

Json show_metrics(const ApiCall& call) {
  const auto [status, jobs, health] = call.engine.call([care = &call.engine.care()](Admin& admin) {
    return std::tuple(admin.status(), admin.jobs(), care->health());
  });
  return prometheus_metrics(status, jobs, health, call.engine.dropped_log_lines());
}

}  // namespace

const DiskStatus& disk_named(const VolumeStatus& status, const std::string& name) {
  const auto found = std::ranges::find(status.disks, name, &DiskStatus::name);
  if (found != status.disks.end()) return *found;
  refuse_as(Refusal::Kind::not_found, "there is no disk \"{}\"; `lull status` lists them", printable(name));
}

Json show_disk(const ApiCall& call) {
  const VolumeStatus status = fetch_status(call.engine);
  return disk_json(disk_named(status, call.target));
}

Json show_job(EngineCaller& engine, uint64_t id) { return find_job(engine, std::to_string(id)); }

Json show_volume(EngineCaller& engine) { return volume_json(fetch_status(engine)); }

Json show_damage(const ApiCall& call) {
  return damage_json(call.engine.call([](Admin& admin) { return admin.damage(); }));
}

std::vector<Route> status_routes() {
  using namespace shapes;
  return {
      {"GET", "/api/v1/status", "The volume, its policies and its disks.",
       [](const ApiCall& call) { return status_json(fetch_status(call.engine)); }, "Status"},
      {"GET", "/api/v1/disks", "Every disk.",
       [](const ApiCall& call) { return disks_json(fetch_status(call.engine)); }, "Disk[]"},
      {"GET", "/api/v1/disks/{name}", "One disk.", show_disk, "Disk"},
      {"GET", "/api/v1/energy", "Estimated energy, and time at each speed.",
       [](const ApiCall& call) { return energy_json(fetch_status(call.engine)); }, "Energy"},
      {"GET", "/api/v1/policies", "The policies and their settings.",
       [](const ApiCall& call) { return policies_json(fetch_status(call.engine)); }, "Policies"},
      {"GET", "/api/v1/jobs", "Running and recent jobs, oldest first.",
       [](const ApiCall& call) { return list_jobs(call.engine); }, "Job[]"},
      {"GET", "/api/v1/jobs/{id}", "One job.",
       [](const ApiCall& call) { return find_job(call.engine, call.target); }, "Job"},
      {"GET",
       "/api/v1/events",
       "The latest thousand events, oldest first.",
       list_events,
       "Event[]",
       200,
       {},
       object("", "", {key("after", Shape::Type::count, "Only events with a greater id.")})},
      {"GET", "/api/v1/damage",
       "Ranges of the volume that are lost or in doubt, and then the latest that were mended.", show_damage,
       "DamagedRange[]"},
      {"GET", "/healthz", "Whether the engine answers, whatever the volume's state.", show_health, "Health"},
      {"GET",
       "/metrics",
       "Metrics for Prometheus.",
       show_metrics,
       "Text",
       200,
       {},
       {},
       "text/plain; version=0.0.4; charset=utf-8"},
  };
}

}  // namespace lull
