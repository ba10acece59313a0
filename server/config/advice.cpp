#include "server/config/advice.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "storage/base/error.h"
#include "storage/disk/descriptor.h"
#include "web/http/guard.h"

namespace lull {
namespace {

void check_secret_files(const Config& config, std::vector<std::string>& advice) {
  try {
    if (!config.admin.token_file.empty()) read_token(config.admin.token_file);
  } catch (const Refusal& refusal) {
    advice.emplace_back(refusal.what());
  }
  const NbdTls tls = config.nbd.tls.value_or(NbdTls());
  for (const std::string& file : {tls.certificate_file, tls.key_file, tls.client_ca_file,
                                  config.admin.certificate_file, config.admin.key_file}) {
    if (!file.empty() && access(file.c_str(), R_OK) != 0)
      advice.push_back(fmt::format("serving needs the TLS file {}: {}", file, describe_errno(errno)));
  }
}

void check_policies(const Config& config, std::vector<std::string>& advice) {
  const VolumeSettings& volume = config.volume;
  const auto is_log = [](const DiskConfig& disk) { return disk.settings.role == Role::log; };
  const auto has_low = [](const DiskConfig& disk) { return disk.settings.model.at(Speed::low).exists; };
  if (volume.dispatch.name == "bid-hybrid" && std::ranges::none_of(config.disks, is_log))
    advice.emplace_back(R"(bid-hybrid is plain bid until a disk has "role": "log")");
  const std::string& power = volume.power.name;
  if ((power == "logstore" || power == "two-speed" || power == "div") &&
      std::ranges::none_of(config.disks, has_low))
    advice.push_back(
        fmt::format("power policy {} saves nothing, since no disk's model has the speed `low`", power));
  if (volume.power.params.has("awake") && volume.layout.name != "pool")
    advice.emplace_back("power.awake applies only to layout `pool`");
}

}  // namespace

std::vector<std::string> advice_on(const Config& config) {
  std::vector<std::string> advice;
  check_secret_files(config, advice);
  check_policies(config, advice);
  return advice;
}

}  // namespace lull
