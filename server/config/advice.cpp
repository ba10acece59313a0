#include "server/config/advice.h"

#include <fmt/format.h>
#include <sys/un.h>
#include <unistd.h>

#include <filesystem>

#include "input/token.h"
#include "storage/base/error.h"
#include "storage/disk/descriptor.h"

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
    if (file.empty()) continue;
    if (access(file.c_str(), R_OK) != 0) {
      advice.push_back(fmt::format("serving needs the TLS file {}: {}", file, describe_errno(errno)));
    } else if (std::error_code ignored; !std::filesystem::is_regular_file(file, ignored)) {
      advice.push_back(fmt::format("serving needs the TLS file {} to be a regular file", file));
    }
  }
}

void check_socket_path(const Config& config, std::vector<std::string>& advice) {
  constexpr size_t kLongestPath = sizeof(sockaddr_un::sun_path) - 1;
  const size_t bytes = config.nbd.listen.unix_path.size();
  if (bytes <= kLongestPath) return;
  advice.push_back(fmt::format(
      "serving needs a shorter nbd.listen: its path has {} bytes, and the limit is {}", bytes, kLongestPath));
}

void check_policies(const Config& config, const Registry& registry, std::vector<std::string>& advice) {
  const VolumeSettings& volume = config.volume;
  VolumeOutline outline{.layout = volume.layout.name};
  size_t data_disks = 0;
  for (const DiskConfig& disk : config.disks) {
    data_disks += disk.settings.role == Role::data ? 1 : 0;
    outline.has_log_disk |= disk.settings.role == Role::log;
    outline.has_low_speed |= disk.settings.model.at(Speed::low).exists;
  }
  const auto ask = [&](const PolicyInfo& policy, const PolicyChoice& choice) {
    if (policy.advise == nullptr) return;
    if (std::string text = policy.advise(choice, outline); !text.empty()) advice.push_back(std::move(text));
  };
  ask(registry.layout(volume.layout.name, data_disks), volume.layout);
  ask(registry.dispatch(volume.dispatch.name), volume.dispatch);
  ask(registry.power(volume.power.name), volume.power);
}

}  // namespace

std::string warning_of_open_api(const AdminSettings& admin) {
  if (!admin.token_file.empty() || admin.others_only_look) return "";
  return R"(any user of this machine can have the server overwrite a disk; set admin.local_users to "look", or set admin.token_file)";
}

std::vector<std::string> advice_on(const Config& config, const Registry& registry) {
  std::vector<std::string> advice;
  check_secret_files(config, advice);
  check_socket_path(config, advice);
  check_policies(config, registry, advice);
  return advice;
}

}  // namespace lull
