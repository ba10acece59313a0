// A config file, read and checked. Every path in it is absolute, or an NBD URI.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "input/admin_settings.h"
#include "storage/api/settings.h"

namespace lull {

enum class Cache : uint8_t { automatic, direct, page };  // automatic: direct on block devices only

struct PowerControlConfig {
  enum class Kind : uint8_t { automatic, scsi, ata, none, commands };

  Kind kind = Kind::automatic;
  // For `commands`: the argv that brings the disk to each speed, empty if there is none. Their keys are
  // "wake", "slow", "park" and "sleep".
  std::array<std::vector<std::string>, kSpeeds> commands;
  Duration timeout = std::chrono::seconds(60);
};

struct DiskConfig {
  // A disk that is not simply listed is used if it has the volume's label, and is otherwise passed over.
  enum class Origin : uint8_t {
    listed,
    joined,  // through the admin API; the config file does not have it
    left,    // the config file still lists it, but it has been replaced or removed
  };

  DiskSettings settings;               // its model is `hdd` unless `model_given`
  std::optional<uint64_t> size_bytes;  // of a file that is to be made, or of the disk in a replay
  Cache cache = Cache::automatic;
  bool emulate = false;
  PowerControlConfig power_control;
  Origin origin = Origin::listed;
};

// Such as 10.0.0.0/8. IPv4 is held as ::ffff:a.b.c.d, with 96 added to its prefix.
struct Network {
  std::array<uint8_t, 16> address{};
  size_t prefix_bits = 128;
};

struct NbdTls {
  std::string certificate_file;  // PEM, with its chain
  std::string key_file;
  std::string client_ca_file;  // if set, clients need a certificate that it signed
  bool required = true;        // false: clients may also stay in the clear
};

struct NbdLimits {
  size_t max_connections = 1024;
  Duration handshake_timeout = std::chrono::seconds(10);
  uint64_t in_flight_bytes = 256 * kMiB;  // of all connections together
};

struct NbdConfig {
  Address listen{.host = "127.0.0.1", .port = 10809};
  std::optional<NbdTls> tls;
  std::vector<Network> allow;  // empty: every address
  NbdLimits limits;
};

struct AlertSettings {
  std::vector<std::string> command;  // empty for none, as is the URL
  std::string url;
};

// How the server looks after the volume when nobody else does.
struct CareSettings {
  double scrub_every_days = 0;                      // zero: never
  Duration smart_every = std::chrono::minutes(30);  // the same
  AlertSettings alerts;
  bool salvaging = false;  // so no scrub can run, and no disk can join
};

struct Config {
  std::string file;                        // as the user named it
  VolumeSettings volume;                   // `nbd.read_only` is volume.read_only
  std::optional<Duration> wait_for_disks;  // without a value, the wait depends on the kind of disk
  std::vector<DiskConfig> disks;
  NbdConfig nbd;
  AdminSettings admin;
  CareSettings care;
};

// A config that is to open its disks must give their paths; one for a replay, their sizes, or
// paths that tell them.
enum class ConfigUse : uint8_t { disks, replay };

// Opens only the file itself. A Refusal names the file, the key and the fix.
Config load_config(const std::string& file, const Registry& registry, ConfigUse use = ConfigUse::disks);

// A disk that the admin API describes, in the JSON of a `disks` entry. One that replaces another takes
// its name, and whatever else it leaves out, from that one's entry, if the config has it. Refuses commands.
DiskConfig read_joining_disk(const Config& config, const JoiningDisk& disk);

}  // namespace lull
