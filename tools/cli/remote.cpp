#include "tools/cli/remote.h"

#include <fmt/format.h>
#include <unistd.h>

#include <thread>

#include "server/config/fields.h"
#include "storage/base/text.h"
#include "storage/disk/identity.h"
#include "storage/disk/remote_disk.h"
#include "tools/cli/views.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

void show(const RemoteCommand& command, const Json& result, View view) {
  print_result(result, command.json ? nullptr : view);
}

void get_and_show(const RemoteCommand& command, const std::string& route, View view) {
  show(command, AdminClient(command.client).get(route), view);
}

// Gives the job as it ended. On a terminal it draws a bar meanwhile.
Json await_job(const AdminClient& client, Json job) {
  const bool terminal = isatty(STDERR_FILENO) != 0;
  for (auto pause = 20ms; job["state"] == "running"; pause = std::min(2 * pause, 500ms)) {
    if (terminal) fmt::print(stderr, "\r{}\x1b[K", progress_line(job));
    std::this_thread::sleep_for(pause);
    job = client.get("/jobs/" + to_text(job["id"]));
  }
  if (terminal) fmt::print(stderr, "\r\x1b[K");
  return job;
}

void refuse_if_failed(const Json& job) {
  if (job["state"] == "failed") refuse_as(Refusal::Kind::unavailable, "job {} failed", to_text(job["id"]));
}

Json print_warnings(Json reply) {
  for (const Json& warning : reply.value("warnings", Json::array()))
    fmt::print(stderr, "lull: warning: {}\n", printable(warning.get<std::string>()));
  return reply;
}

void run_job(const RemoteCommand& command, const char* method, const std::string& route, const Json& body) {
  const AdminClient client(command.client);
  Json job = print_warnings(client.send(method, route, body));
  if (!command.no_wait) job = await_job(client, job);
  show(command, job, job_view);
  refuse_if_failed(job);
}

// Values go as text, which the server reads as it reads a config. "power=offload" names a policy.
Json settings_json(const std::vector<std::string>& settings) {
  Json body = Json::object();
  for (const std::string& setting : settings) {
    const size_t equals = setting.find('=');
    if (equals == std::string::npos) {
      refuse_input("\"{}\" must be KEY=VALUE, such as power.idle_seconds=60", printable(setting));
    }
    std::string key = setting.substr(0, equals);
    const std::string value = setting.substr(equals + 1);
    if (key == "dispatch" || key == "power") key += ".policy";
    Json* place = &body;
    for (size_t start = 0; start <= key.size();) {
      const size_t dot = std::min(key.find('.', start), key.size());
      if (!place->is_object()) *place = Json::object();
      place = &(*place)[key.substr(start, dot - start)];
      start = dot + 1;
    }
    *place = value == "default" ? Json() : Json(value);
  }
  return body;
}

Json disk_body(const RemoteCommand& command) {
  Json body = settings_json(command.settings);
  const std::string& path = command.path;
  if (!path.empty())
    body["path"] = is_nbd_uri(path) ? path : config::resolve(std::filesystem::current_path(), path);
  if (!command.role.empty()) body["role"] = command.role;
  if (!command.size.empty()) body["size"] = command.size;
  if (command.force) body["force"] = true;
  return body;
}

// A disk may be given by its path. A word that leads to none is left for the server to refuse.
std::string disk_name(const AdminClient& client, const std::string& word) {
  std::error_code ignored;
  if (word.find('/') == std::string::npos && !std::filesystem::exists(word, ignored)) return word;
  std::vector<std::string> names;
  for (const Json& disk : client.get("/disks")) {
    if (disk["name"] == word) return word;
    const std::string path = disk["path"];
    if (path == word || lead_to_same_disk(path, word)) names.push_back(disk["name"]);
  }
  if (names.size() > 1)
    refuse_input("{} is the path of disks {} and {}; give the name", printable(word), printable(names[0]),
                 printable(names[1]));
  return names.empty() ? word : names.front();
}

std::string disk_name(const RemoteCommand& command) {
  return disk_name(AdminClient(command.client), command.disk);
}

// A server from before `lull health` has no such route.
size_t count_problems(const AdminClient& client) {
  try {
    return client.get("/health")["problems"].size();
  } catch (const Refusal&) {
    return 0;
  }
}

bool is_settling(const Json& disk, const std::string& speed) {
  return disk["speed"] == "changing" ||
         (disk["speed_pinned"] == true && !speed.empty() && disk["speed"] != speed);
}

Json await_speed(const AdminClient& client, Json disk, const std::string& speed) {
  const auto deadline = std::chrono::steady_clock::now() + 5min;
  while (is_settling(disk, speed)) {
    if (std::chrono::steady_clock::now() > deadline) {
      refuse_as(Refusal::Kind::unavailable,
                "disk {} has not reached that speed in 5 minutes; see `lull events`", to_text(disk["name"]));
    }
    std::this_thread::sleep_for(200ms);
    disk = client.get(disk_route(disk["name"]));
  }
  return disk;
}

}  // namespace

void run_status(const RemoteCommand& command) {
  const AdminClient client(command.client);
  show(command, client.get("/status"), status_view);
  if (!command.json && count_problems(client) > 0)
    fmt::print("\nThe volume needs attention. `lull health` says what to do.\n");
}

void run_health(const RemoteCommand& command) {
  const AdminClient client(command.client);
  if (command.test_alert)
    return show(command, client.send("POST", "/alerts/test", Json::object()), test_alert_view);
  const Json health = command.acknowledge ? client.send("POST", "/health/acknowledge", Json::object())
                                          : client.get("/health");
  show(command, health, health_view);
  const size_t count = health["problems"].size();
  if (count > 0) refuse_conflict("{} {} attention", count, count == 1 ? "thing needs" : "things need");
}

void run_clients(const RemoteCommand& command) { get_and_show(command, "/clients", clients_view); }
void run_disks(const RemoteCommand& command) { get_and_show(command, "/disks", disk_counters_view); }
void run_energy(const RemoteCommand& command) { get_and_show(command, "/energy", energy_view); }

void run_events(const RemoteCommand& command) {
  if (!command.follow) return get_and_show(command, "/events", events_view);
  const AdminClient client(command.client);
  const View json_lines = [](const Json& events) {
    std::string lines;
    for (const Json& event : events) lines += to_text(event) + "\n";
    return lines;
  };
  for (std::string query;; std::this_thread::sleep_for(1s)) {
    const Json events = client.get("/events" + query);
    print_result(events, command.json ? json_lines : events_view);
    if (!events.empty()) query = "?after=" + to_text(events.back()["id"]);
  }
}

void run_jobs(const RemoteCommand& command) {
  const AdminClient client(command.client);
  Json jobs = client.get("/jobs");
  Json awaited = Json::array();
  for (Json& job : jobs) {
    if (command.wait && job["state"] == "running") awaited.push_back(job = await_job(client, job));
  }
  show(command, jobs, jobs_view);
  for (const Json& job : awaited) refuse_if_failed(job);
}

void run_damage(const RemoteCommand& command) {
  if (!command.forget) return get_and_show(command, "/damage", damage_view);
  show(command, AdminClient(command.client).send("DELETE", "/damage", nullptr), damage_view);
}

void run_policies(const RemoteCommand& command) {
  if (command.settings.empty() && !command.dry_run && !command.save)
    return get_and_show(command, "/policies", policies_view);
  const char* route = command.dry_run ? "/policies?dry_run=true" : "/policies";
  Json body = settings_json(command.settings);
  if (command.save) body["save"] = true;
  show(command, AdminClient(command.client).send("PATCH", route, body), policies_view);
  if (!command.save && !command.dry_run)
    fmt::print(stderr, "This change ends at a restart. `lull policies --save` keeps it.\n");
}

void run_pin(const RemoteCommand& command) {
  if (command.mode.empty() && command.speed.empty()) refuse_input("give --speed, --mode or both");
  if (command.disks.empty() != command.all_disks) refuse_input("name the disks, or else give --all");
  const AdminClient client(command.client);
  std::vector<std::string> names = command.disks;
  for (std::string& name : names) name = disk_name(client, name);
  for (const Json& disk : command.all_disks ? client.get("/disks") : Json::array()) {
    const bool present = disk["state"] == "ok" || disk["state"] == "rebuilding";
    const bool takes_speed = command.speed.empty() || disk["power_controlled"] == true;
    const bool takes_mode = command.mode.empty() || disk["role"] == "data";
    if (present && takes_speed && takes_mode) names.push_back(disk["name"]);
  }
  if (names.empty()) refuse_conflict("lull controls the speed of no disk here; see power_control");
  Json body;
  if (!command.mode.empty()) body["mode"] = command.mode;
  if (!command.speed.empty()) body["speed"] = command.speed;
  Json disks = Json::array();
  try {
    for (const std::string& name : names) disks.push_back(client.send("PATCH", disk_route(name), body));
  } catch (const Refusal&) {
    if (!disks.empty()) show(command, disks, disks_view);  // these stay pinned
    throw;
  }
  for (Json& disk : disks) {
    if (command.wait) disk = await_speed(client, disk, to_lower(trim(command.speed)));
  }
  show(command, disks, disks_view);
}

void run_drain(const RemoteCommand& command) { run_job(command, "POST", "/drain", Json::object()); }

void run_scrub(const RemoteCommand& command) {
  run_job(command, "POST", "/scrub",
          command.disk.empty() ? Json::object() : Json{{"disk", disk_name(command)}});
}

void run_add(const RemoteCommand& command) {
  Json body = disk_body(command);
  if (!command.disk.empty()) body["name"] = command.disk;
  show(command, print_warnings(AdminClient(command.client).send("POST", "/disks", body)),
       [](const Json& disk) { return disks_view(Json::array({disk})); });
}

void run_replace(const RemoteCommand& command) {
  run_job(command, "POST", disk_route(disk_name(command)) + "/replace", disk_body(command));
}

void run_remove(const RemoteCommand& command) {
  run_job(command, "DELETE", disk_route(disk_name(command)), nullptr);
}

void run_grow(const RemoteCommand& command) {
  const Json body = command.size.empty() ? Json::object() : Json{{"size", command.size}};
  const AdminClient client(command.client);
  const Json before = client.get("/status")["volume"]["size"];
  const Json volume = client.send("POST", "/grow", body);
  show(command, volume, volume_view);
  if (command.size.empty() && volume["size"] == before) {
    fmt::print(stderr,
               "lull: warning: the volume did not grow, since its disks hold no more. Add a disk. If disks "
               "were enlarged in place, stop the server and run `lull enlarge CONFIG`\n");
  }
}

}  // namespace lull
