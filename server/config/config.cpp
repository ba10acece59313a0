#include "server/config/config.h"

#include <arpa/inet.h>

#include <algorithm>
#include <bit>
#include <charconv>

#include "input/policy.h"
#include "input/text.h"
#include "server/config/fields.h"
#include "server/config/keys.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {
namespace config {
namespace {

using std::filesystem::path;

Json section(const Json& root, const char* key) { return root.value(key, Json::object()); }

void read_volume(const Json& given, VolumeSettings& volume) {
  read(given, "name", volume.name);
  read(given, "size", volume.size_bytes);
  read(given, "extent_size", volume.extent_bytes);
  read(given, "checksums", volume.checksums);
  read(given, "checksum_memory", volume.checksum_memory_bytes);
  read(given, "copier_bytes_per_second", volume.copier_bytes_per_second);
  read(given, "rebuild_after_seconds", volume.rebuild_after);
  if (volume.extent_bytes && !std::has_single_bit(*volume.extent_bytes)) {
    refuse_input("volume.extent_size must be a power of two, such as \"4MiB\", not {}", *volume.extent_bytes);
  }
}

void read_policies(const Json& root, const Shape& shape, const Registry& registry, Config& config) {
  const auto plain = [&](const char* key, const PolicyInfo& otherwise) {
    return conform_policy(section(root, key), *std::ranges::find(shape.parts, key, &Shape::key),
                          otherwise.name);
  };
  const auto name = [](const Json& given) { return given["policy"].get<std::string>(); };
  const auto data_disks = static_cast<size_t>(std::ranges::count_if(
      config.disks, [](const DiskConfig& disk) { return disk.settings.role == Role::data; }));
  if (data_disks == 0) refuse_input("disks has only disks of role \"log\"; add one of role \"data\"");
  VolumeSettings& volume = config.volume;

  const Json layout = plain("layout", registry.layout("", data_disks));
  volume.layout = read_policy(layout, registry.layout(name(layout), data_disks));
  // A layout that the config does not name is whichever the labels say.
  if (section(root, "layout").value("policy", Json()).is_null()) volume.layout.name.clear();

  const Json dispatch = plain("dispatch", registry.dispatch(""));
  volume.dispatch = read_policy(dispatch, registry.dispatch(name(dispatch)));

  const Json power = plain("power", registry.power(""));
  volume.power = read_policy(power, registry.power(name(power)));
  read(power, "max_spin_ups", volume.power_limits.max_spin_ups);
  read(power, "starts_per_day", volume.power_limits.starts_per_day);
  read(power, "unloads_per_day", volume.power_limits.unloads_per_day);
}

std::optional<Network> parse_network(const std::string& text) {
  constexpr size_t kV4Offset = 12;
  const size_t slash = text.find('/');
  const std::string host = text.substr(0, slash);
  Network network;
  size_t host_bits = 128;
  if (inet_pton(AF_INET, host.c_str(), &network.address[kV4Offset]) == 1) {
    network.address[kV4Offset - 2] = network.address[kV4Offset - 1] = 0xFF;
    host_bits = 32;
  } else if (inet_pton(AF_INET6, host.c_str(), network.address.data()) != 1) {
    return std::nullopt;
  }
  if (slash == std::string::npos) return network;
  size_t bits = 0;
  const auto [end, error] = std::from_chars(text.data() + slash + 1, text.data() + text.size(), bits);
  if (error != std::errc() || *end != '\0' || bits > host_bits) return std::nullopt;
  network.prefix_bits -= host_bits - bits;
  return network;
}

void read_listen(const Json& given, const char* section_key, bool may_be_unix, Address& listen) {
  if (!given.contains("listen")) return;
  const std::string text = given["listen"];
  const std::optional<Address> address = parse_address(trim(text));
  if (!address || (!may_be_unix && !address->unix_path.empty())) {
    refuse_input(
        "{}.listen must be HOST:PORT{} with a port up to 65535, such as \"{}\" or \"[::1]:{}\", not \"{}\"",
        section_key, may_be_unix ? " (or unix:PATH)" : "", to_string(listen), listen.port, text);
  }
  listen = *address;
}

void read_nbd(const Json& given, const path& folder, NbdConfig& nbd) {
  read_listen(given, "nbd", true, nbd.listen);
  if (!nbd.listen.unix_path.empty()) nbd.listen.unix_path = resolve(folder, nbd.listen.unix_path);
  for (const Json& entry : given.value("allow", Json::array())) {
    const std::optional<Network> network = parse_network(std::string(trim(entry.get<std::string>())));
    if (!network) {
      refuse_input(
          "nbd.allow[{}] must be an address or a network, such as \"192.168.1.0/24\" or \"::1\", not {}",
          nbd.allow.size(), to_text(entry));
    }
    nbd.allow.push_back(*network);
  }
  if (given.contains("tls")) {
    NbdTls& tls = nbd.tls.emplace();
    read_path(given["tls"], "certificate_file", folder, tls.certificate_file);
    read_path(given["tls"], "key_file", folder, tls.key_file);
    read_path(given["tls"], "client_ca_file", folder, tls.client_ca_file);
    read(given["tls"], "required", tls.required);
  }
  read(given, "max_connections", nbd.limits.max_connections);
  read(given, "handshake_seconds", nbd.limits.handshake_timeout);
  read(given, "in_flight_size", nbd.limits.in_flight_bytes);
}

void read_admin(const Json& given, const path& folder, AdminSettings& admin) {
  read_listen(given, "admin", false, admin.listen);
  read_path(given, "token_file", folder, admin.token_file);
  read(given, "hosts", admin.hosts);
  admin.others_only_look = given.value("local_users", "") == "look";
  read_path(section(given, "tls"), "certificate_file", folder, admin.certificate_file);
  read_path(section(given, "tls"), "key_file", folder, admin.key_file);
  if (!is_loopback(admin.listen) && admin.token_file.empty()) {
    refuse_input(
        "admin.token_file is missing, and other machines can reach admin.listen ({}); name a file that holds "
        "a "
        "token, which `openssl rand -hex 32` makes, or listen on 127.0.0.1",
        to_string(admin.listen));
  }
}

void read_care(const Json& root, CareSettings& care) {
  read(section(root, "scrub"), "every_days", care.scrub_every_days);
  read(section(root, "smart"), "every_seconds", care.smart_every);
  AlertSettings& alerts = care.alerts;
  read(section(root, "alerts"), "command", alerts.command);
  read(section(root, "alerts"), "url", alerts.url);
  if (!alerts.command.empty() && alerts.command[0].empty())
    refuse_input("alerts.command[0] is empty; name the program to run");
  if (!alerts.url.empty() && !parse_url(alerts.url))
    refuse_input(
        R"(alerts.url must be an HTTP or HTTPS URL without spaces, such as "https://example.org/hook")");
}

}  // namespace

Config parse(std::string_view text, const std::string& file, const Registry& registry, ConfigUse use) {
  const Shape shape = config_shape(registry);
  const Json root = conform(parse_json(text), shape, "");
  const path folder = folder_of(file);
  Config config{.file = file, .disks = read_disks(root["disks"], folder, use)};
  read_volume(section(root, "volume"), config.volume);
  if (section(root, "volume").contains("wait_for_disks_seconds"))
    read(root["volume"], "wait_for_disks_seconds", config.wait_for_disks.emplace());
  read_policies(root, shape, registry, config);
  read(section(root, "nbd"), "read_only", config.volume.read_only);
  read_nbd(section(root, "nbd"), folder, config.nbd);
  read_admin(section(root, "admin"), folder, config.admin);
  read_care(root, config.care);
  if (config.admin.listen.port != 0 && to_string(config.admin.listen) == to_string(config.nbd.listen)) {
    refuse_input("admin.listen is the same as nbd.listen; give one of them another port");
  }
  return config;
}

path folder_of(const std::string& config_file) {
  const path folder = std::filesystem::absolute(config_file).parent_path();
  std::error_code error;
  const path real = std::filesystem::canonical(folder, error);
  return error ? folder : real;
}

}  // namespace config

Config load_config(const std::string& file, const Registry& registry, ConfigUse use) {
  constexpr uint64_t kMaxConfigBytes = 4 * kMiB;
  try {
    return config::parse(read_text_file(file, kMaxConfigBytes), file, registry, use);
  } catch (const Refusal& refusal) {
    refuse_as(refusal.kind(), "{}: {}", printable(file), refusal.what());
  }
}

}  // namespace lull
