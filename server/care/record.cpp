#include "server/care/record.h"

#include <nlohmann/json.hpp>

#include "input/json.h"

namespace lull {
namespace {

Json smart_to_json(const SmartReading& smart) {
  Json json = {{"time", smart.time},
               {"model", smart.model},
               {"serial", smart.serial},
               {"bad_sectors", smart.bad_sectors}};
  if (smart.passed) json["passed"] = *smart.passed;
  if (smart.celsius) json["celsius"] = *smart.celsius;
  return json;
}

SmartReading smart_from_json(const Json& json) {
  SmartReading smart{.time = json.at("time"),
                     .model = json.at("model"),
                     .serial = json.at("serial"),
                     .bad_sectors = json.at("bad_sectors")};
  if (json.contains("passed")) smart.passed = json["passed"].get<bool>();
  if (json.contains("celsius")) smart.celsius = json["celsius"].get<double>();
  return smart;
}

Json disk_to_json(uint64_t identity, const DiskRecord& disk) {
  return {{"identity", identity},
          {"failures", disk.failures},
          {"flaps", disk.flaps},
          {"mended_bytes", disk.mended_bytes},
          {"rotted", disk.rotted},
          {"last_scrub", disk.last_scrub},
          {"smart", disk.smart ? smart_to_json(*disk.smart) : Json()},
          {"acknowledged_sectors", disk.acknowledged_sectors}};
}

DiskRecord disk_from_json(const Json& json) {
  return {.failures = json.at("failures").get<std::vector<Date>>(),
          .flaps = json.at("flaps"),
          .rotted = json.at("rotted"),
          .mended_bytes = json.at("mended_bytes"),
          .last_scrub = json.at("last_scrub"),
          .smart = json.at("smart").is_null() ? std::nullopt : std::optional(smart_from_json(json["smart"])),
          .acknowledged_sectors = json.at("acknowledged_sectors")};
}

Job job_from_json(const Json& json) {
  Job job{.state = Job::State::failed, .disk = json.at("disk"), .message = json.at("message")};
  for (int kind = 0; kind <= static_cast<int>(Job::Kind::move); ++kind) {
    if (json.at("kind") == name_of(static_cast<Job::Kind>(kind))) job.kind = static_cast<Job::Kind>(kind);
  }
  return job;
}

}  // namespace

std::string encode_record(const CareRecord& record) {
  Json json = {{"volume", record.volume_uuid},
               {"since", record.since},
               {"last_scrub", record.last_scrub},
               {"scrub_began", record.scrub_began},
               {"acknowledged_full_bytes", record.acknowledged_full_bytes},
               {"disks", Json::array()},
               {"failed_jobs", Json::array()},
               {"told", Json::array()}};
  for (const auto& [identity, disk] : record.disks) json["disks"].push_back(disk_to_json(identity, disk));
  for (const Job& job : record.failed_jobs)
    json["failed_jobs"].push_back(
        {{"kind", name_of(job.kind)}, {"disk", job.disk}, {"message", job.message}});
  for (const auto& [channel, problems] : record.told) {
    for (const Problem& problem : problems) {
      json["told"].push_back({{"channel", channel},
                              {"kind", problem.kind},
                              {"disk", problem.disk},
                              {"message", problem.message}});
    }
  }
  return to_text(json, 2) + "\n";
}

std::optional<CareRecord> decode_record(const std::string& text) {
  try {
    const Json json = Json::parse(text);
    CareRecord record{.volume_uuid = json.at("volume"),
                      .since = json.at("since"),
                      .last_scrub = json.at("last_scrub"),
                      .scrub_began = json.at("scrub_began"),
                      .acknowledged_full_bytes = json.at("acknowledged_full_bytes")};
    for (const Json& disk : json.at("disks")) record.disks[disk.at("identity")] = disk_from_json(disk);
    for (const Json& job : json.at("failed_jobs")) record.failed_jobs.push_back(job_from_json(job));
    for (const Json& told : json.at("told")) {
      record.told[told.at("channel")].push_back(
          {.kind = told.at("kind"), .disk = told.at("disk"), .message = told.at("message")});
    }
    return record;
  } catch (const Json::exception&) {
    return std::nullopt;
  }
}

}  // namespace lull
