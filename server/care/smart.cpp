#include "server/care/smart.h"

#include <nlohmann/json.hpp>

#include "input/json.h"
#include "storage/disk/identity.h"
#include "storage/disk/run_program.h"

namespace lull {
namespace {

// ATA's attributes for sectors that were reallocated, and for those that wait to be. Some drives keep other
// counts in the upper bits.
uint64_t count_bad_sectors(const Json& report) {
  constexpr int kReallocated = 5;
  constexpr int kPending = 197;
  uint64_t count =
      report.value("scsi_grown_defect_list", uint64_t{0}) +
      report.value(Json::json_pointer("/nvme_smart_health_information_log/media_errors"), uint64_t{0});
  for (const Json& attribute :
       report.value(Json::json_pointer("/ata_smart_attributes/table"), Json::array())) {
    if (attribute.at("id") == kReallocated || attribute.at("id") == kPending)
      count += attribute.at("raw").at("value").get<uint64_t>() & 0xFFFF;
  }
  return count;
}

std::optional<SmartReading> parse_smart(const std::string& output) {
  const Json::json_pointer passed("/smart_status/passed");
  const Json::json_pointer celsius("/temperature/current");
  try {
    const Json report = Json::parse(output);
    if (!report.contains(passed) && !report.contains(celsius)) return std::nullopt;
    SmartReading reading{.model = report.value("model_name", report.value("scsi_model_name", "")),
                         .serial = report.value("serial_number", ""),
                         .bad_sectors = count_bad_sectors(report)};
    if (report.contains(passed)) reading.passed = report.at(passed).get<bool>();
    if (report.contains(celsius)) reading.celsius = report.at(celsius).get<double>();
    return reading;
  } catch (const Json::exception&) {
    return std::nullopt;
  }
}

}  // namespace

// smartctl's exit status is not 0 for a drive that is failing either, so only its output counts.
std::optional<SmartReading> read_smart(const std::string& path, const std::atomic<bool>& cancelled) {
  const std::optional<DiskFacts> facts = disk_facts(path);
  if (!facts || !facts->block_device) return std::nullopt;
  std::string output;
  run_program({"smartctl", "--json", "--nocheck=standby", "--info", "--health", "--attributes", path}, "",
              std::chrono::seconds(60), {.output = &output, .cancelled = &cancelled});
  return parse_smart(output);
}

}  // namespace lull
