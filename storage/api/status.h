// Plain copies of a volume's state, safe to hand to another thread. Taking one never touches a disk.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "storage/policy/params.h"
#include "storage/policy/view.h"

namespace lull {

enum class VolumeState : uint8_t { healthy, degraded, rebuilding, failed };
enum class DiskState : uint8_t { ok, rebuilding, failed, missing };
enum class Stage : uint8_t { idle, log, read_log, write_home };

const char* name_of(VolumeState state);
const char* name_of(DiskState state);
const char* name_of(Stage stage);  // "idle", "log", "read-log", "write-home"

// A model's estimate from measured time in each state. Counts over the volume's life.
struct EnergyUse {
  double joules = 0;
  double always_on_joules = 0;  // had the disk stayed at `high` and been as busy
  double active_seconds = 0;    // part of the time at `high` and `low`
  double changing_seconds = 0;
  std::array<double, kSpeeds> seconds_at{};  // by Speed
  uint64_t spin_ups = 0;                     // to a faster speed
  uint64_t spin_downs = 0;
  uint64_t starts = 0;   // from standby
  uint64_t unloads = 0;  // of the heads, to park or for standby
};

struct DiskStatus {
  std::string name;
  std::string path;
  std::string model;
  uint64_t identity = 0;  // from its label; a replacement has the name, but not this
  bool leaving = false;   // it is being replaced or removed
  Role role = Role::data;
  size_t parity = 0;  // which one it holds, if any
  DiskState state = DiskState::ok;
  std::string problem;  // why it is failed or missing
  uint64_t size_bytes = 0;
  uint64_t capacity_bytes = 0;  // for copies of extents
  uint64_t used_bytes = 0;
  uint64_t stale_bytes = 0;  // left to rebuild

  Mode mode = Mode::regular;
  Speed speed = Speed::high;
  bool changing = false;
  bool mode_pinned = false;
  bool speed_pinned = false;
  bool power_controlled = false;
  std::optional<Stage> stage;               // in a layout that has stages
  std::optional<std::string> offload_host;  // in a layout that has groups

  uint64_t log_bytes = 0;  // in this disk's log, awaiting replay
  uint64_t log_size_bytes = 0;
  uint64_t awaiting_bytes = 0;  // in any log, on their way home to this disk

  double utilisation = 0;  // 0 to 1, over the last few seconds
  double watts = 0;        // over the same time
  size_t queued = 0;
  DiskLoad load;
  uint64_t errors = 0;
  bool checksums = false;        // it has them for the data at home on it
  uint64_t checksum_errors = 0;  // reads that gave wrong bytes; they count as errors too
  uint64_t mended_bytes = 0;     // rewritten on it, since they were wrong or unreadable
  EnergyUse energy;
  WearBudget wear;

  uint64_t cache_size_bytes = 0;  // of the read cache on it
  uint64_t cache_used_bytes = 0;
  uint64_t cache_written_bytes = 0;  // since the volume was opened
};

// Client requests of one kind, since the volume was opened.
struct RequestStats {
  static constexpr std::array kBucketSeconds = {0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005,
                                                0.01,   0.025,   0.05,   0.1,   0.25,   0.5,
                                                1.0,    2.5,     5.0,    10.0,  30.0};
  uint64_t count = 0;
  uint64_t errors = 0;
  uint64_t bytes = 0;
  Duration latency{};                                           // the sum
  std::array<uint64_t, kBucketSeconds.size() + 1> histogram{};  // not cumulative; the last has no bound

  void add(Duration taken, uint64_t length, bool error);
};

// Clients' reads since the volume was opened. One that needs no hard disk anyway is neither a hit nor a miss.
struct CacheStats {
  uint64_t hits = 0;
  uint64_t hit_bytes = 0;
  uint64_t misses = 0;
  uint64_t wake_ups_avoided = 0;  // an estimate
};

struct VolumeStatus {
  std::string name;
  uint64_t size_bytes = 0;
  uint64_t extent_bytes = 0;
  uint64_t used_bytes = 0;  // in extents that have a home
  size_t copies = 0;
  size_t parities = 0;
  uint32_t format = 0;
  bool checksums = false;
  bool read_only = false;
  VolumeState state = VolumeState::healthy;
  std::string problem;  // why it is failed
  Time uptime{};

  PolicyChoice layout;  // with every fallback filled in
  PolicyChoice dispatch;
  PolicyChoice power;

  RequestStats reads;
  RequestStats writes;
  RequestStats zeroes;  // with trims
  RequestStats flushes;
  uint64_t reads_waited = 0;  // for a disk to wake
  CacheStats cache;
  uint64_t cache_memory_bytes = 0;
  uint64_t put_off_trim_bytes = 0;
  std::string power_advice;   // what would let more disks sleep, if anything
  uint64_t index_bytes = 0;   // memory that the log index takes
  uint64_t moved_copies = 0;  // by the copier, to another disk
  uint64_t checksum_memory_bytes = 0;
  uint64_t lost_bytes = 0;  // these three are the totals of the damage list
  uint64_t differing_bytes = 0;
  uint64_t rolled_back_bytes = 0;

  std::vector<DiskStatus> disks;
};

struct Job {
  enum class Kind : uint8_t { resync, scrub, drain, replace, remove, move };
  enum class State : uint8_t { running, done, failed };

  uint64_t id = 0;
  Kind kind = Kind::resync;
  State state = State::running;
  std::string disk;  // if it is about one
  uint64_t done_bytes = 0;
  uint64_t total_bytes = 0;
  uint64_t repaired = 0;  // copies that a scrub rewrote
  std::string message;    // why it failed
  Time started{};
  Time ended{};
};

const char* name_of(Job::Kind kind);
const char* name_of(Job::State state);

// Why an I/O is done: a client's request, or the engine's own work.
struct Cause {
  // For a client: "read", "write", "zero", "flush" or "cache". Otherwise "replay", "resync", "scrub",
  // "move", "read-ahead", "read-cache", "table", "checksums", "label", "policy", "admin", "redundancy",
  // "stop" or "other program".
  const char* what = "";
  bool from_client = false;
  ClientId client;
  VolumeOffset offset;
  uint64_t length = 0;
  bool stands_in_for_client = false;  // it rewrites a client's data, which flushes have to cover
  bool is_upkeep = false;             // it only follows up earlier I/O, so it does not put off a disk's sleep
};

struct Event {
  enum class Level : uint8_t { info, warning, error };

  uint64_t id = 0;
  Time time{};
  Level level = Level::info;
  std::string kind;  // such as "wake", "speed", "disk-failed", "repair" or "job"
  std::string disk;  // if it is about one
  std::string message;
  std::optional<Cause> cause;  // of a wake-up
  std::string client;          // the name of the cause's client
};

const char* name_of(Event::Level level);

// What a power policy would do if it were set now.
struct PowerPlan {
  std::vector<std::string> sleepers;
  uint64_t moves = 0;
  uint64_t move_bytes = 0;
  double seconds = 0;  // the models' estimate for the moves
  double joules = 0;
  double watts_saved = 0;  // once the sleepers are asleep
};

}  // namespace lull
