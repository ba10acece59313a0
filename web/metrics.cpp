#include "web/metrics.h"

#include <fmt/format.h>

#include "storage/api/damage.h"
#include "web/version.h"

namespace lull {
namespace {

std::string label(std::string_view name, std::string_view value) {
  std::string text = fmt::format("{}=\"", name);
  for (const char letter : value) {
    if (letter == '\\' || letter == '"' || letter == '\n') text += '\\';
    text += letter == '\n' ? 'n' : letter;
  }
  return text + '"';
}

class Exposition {
 public:
  // Starts a family. One whose name ends in _total is a counter.
  void family(std::string_view name, std::string_view help, const char* type = "gauge") {
    name_ = fmt::format("lull_{}", name);
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help,
                         name.ends_with("_total") ? "counter" : type);
  }

  void sample(const std::string& labels, double value, std::string_view suffix = "") {
    text_ += fmt::format("{}{}{} {}\n", name_, suffix, labels.empty() ? "" : "{" + labels + "}", value);
  }

  void single(std::string_view name, std::string_view help, double value) {
    family(name, help);
    sample("", value);
  }

  // A sample for each value of the enum, of which the current one is 1.
  template <class Enum>
  void one_of(const std::string& labels, const char* key, std::optional<Enum> current, Enum last) {
    for (int i = 0; i <= static_cast<int>(last); ++i) {
      sample(labels + label(key, name_of(static_cast<Enum>(i))), current == static_cast<Enum>(i));
    }
  }

  std::string take() { return std::move(text_); }

 private:
  std::string name_;
  std::string text_;
};

void expose_volume(Exposition& out, const VolumeStatus& status) {
  out.family("info", "The version, the volume's name and its policies.");
  out.sample(fmt::format("{},{},{},{},{}", label("version", version()), label("volume", status.name),
                         label("layout", status.layout.name), label("dispatch", status.dispatch.name),
                         label("power", status.power.name)),
             1);
  out.single("uptime_seconds", "Since the server started.", to_seconds(status.uptime));
  out.family("volume_state", "1 for the volume's state.");
  out.one_of("", "state", std::optional(status.state), VolumeState::failed);
  out.single("volume_size_bytes", "As clients see it.", status.size_bytes);
  out.single("volume_used_bytes", "In extents that have a home.", status.used_bytes);
  out.single("log_index_bytes", "Memory that the log index takes.", status.index_bytes);
  out.single("moved_copies_total", "Copies of extents moved to another disk.", status.moved_copies);
}

void expose_integrity(Exposition& out, const VolumeStatus& status) {
  out.single("volume_format", "Of the bytes on the disks.", status.format);
  out.single("volume_checksums", "1 if the volume has checksums.", status.checksums);
  out.single("checksum_memory_bytes", "Memory that checksums take.", status.checksum_memory_bytes);
  out.family("volume_damaged_bytes", "In ranges that need a person; `lull damage` lists them.");
  using State = DamagedRange::State;
  out.sample(label("state", name_of(State::lost)), status.lost_bytes);
  out.sample(label("state", name_of(State::differing)), status.differing_bytes);
  out.sample(label("state", name_of(State::rolled_back)), status.rolled_back_bytes);
}

void expose_health(Exposition& out, const Health& health) {
  out.single("health_problems", "Things that need a person; `lull health` lists them.",
             health.problems.size());
  out.family("health_problem", "1 for each of them.");
  for (const Problem& problem : health.problems)
    out.sample(label("kind", problem.kind) + "," + label("disk", problem.disk), 1);
  out.single("last_scrub_timestamp_seconds", "When a scrub of all disks last ended; 0 if none has.",
             health.last_scrub);
  out.family("disk_temperature_celsius", "When the drive was last asked.");
  for (const DiskHealth& disk : health.disks) {
    if (disk.smart && disk.smart->celsius) out.sample(label("disk", disk.name), *disk.smart->celsius);
  }
  out.family("disk_bad_sectors", "As the drive counts them.");
  for (const DiskHealth& disk : health.disks) {
    if (disk.smart) out.sample(label("disk", disk.name), disk.smart->bad_sectors);
  }
}

void expose_cache(Exposition& out, const VolumeStatus& status) {
  out.single("read_cache_hits_total", "Reads that the cache answered.", status.cache.hits);
  out.single("read_cache_misses_total", "Reads that needed a data disk.", status.cache.misses);
  out.single("read_cache_wake_ups_avoided_total", "An estimate.", status.cache.wake_ups_avoided);
  out.single("read_cache_memory_bytes", "Memory that the cache's index takes.", status.cache_memory_bytes);
  out.single("reads_waited_total", "Reads that waited for a disk to wake.", status.reads_waited);
}

void expose_requests(Exposition& out, const VolumeStatus& status) {
  const std::array kinds = {
      std::pair(label("kind", "read"), &status.reads), std::pair(label("kind", "write"), &status.writes),
      std::pair(label("kind", "zero"), &status.zeroes), std::pair(label("kind", "flush"), &status.flushes)};
  out.family("request_bytes_total", "In clients' requests that succeeded.");
  for (const auto& [kind, stats] : kinds) out.sample(kind, stats->bytes);
  out.family("request_errors_total", "Clients' requests that failed.");
  for (const auto& [kind, stats] : kinds) out.sample(kind, stats->errors);
  out.family("request_duration_seconds", "Latency of clients' requests in the engine.", "histogram");
  for (const auto& [kind, stats] : kinds) {
    const auto& bounds = RequestStats::kBucketSeconds;
    uint64_t below = 0;
    for (size_t i = 0; i < stats->histogram.size(); ++i) {
      below += stats->histogram[i];
      out.sample(kind + "," + label("le", i < bounds.size() ? fmt::format("{}", bounds[i]) : "+Inf"), below,
                 "_bucket");
    }
    out.sample(kind, to_seconds(stats->latency), "_sum");
    out.sample(kind, stats->count, "_count");
  }
}

void expose_disk_figures(Exposition& out, const std::vector<DiskStatus>& disks) {
  const auto each = [&](const char* name, const char* help, auto figure) {
    out.family(name, help);
    for (const DiskStatus& disk : disks) out.sample(label("disk", disk.name), figure(disk));
  };
  using D = const DiskStatus&;
  each("disk_capacity_bytes", "Room for copies of extents.", [](D d) { return d.capacity_bytes; });
  each("disk_used_bytes", "Taken by copies of extents.", [](D d) { return d.used_bytes; });
  each("disk_stale_bytes", "Left to rebuild.", [](D d) { return d.stale_bytes; });
  each("disk_log_bytes", "In the disk's log, awaiting replay.", [](D d) { return d.log_bytes; });
  each("disk_log_size_bytes", "Room in the disk's log.", [](D d) { return d.log_size_bytes; });
  each("disk_awaiting_bytes", "In any log, on their way home to the disk.",
       [](D d) { return d.awaiting_bytes; });
  each("disk_queued_operations", "Waiting or in flight.", [](D d) { return d.queued; });
  each("disk_busy_seconds_total", "With an operation in flight.",
       [](D d) { return to_seconds(d.load.busy); });
  each("disk_reads_total", "Operations, after merging.", [](D d) { return d.load.reads; });
  each("disk_writes_total", "Operations, after merging.", [](D d) { return d.load.writes; });
  each("disk_flushes_total", "Flushes sent to the disk.", [](D d) { return d.load.flushes; });
  each("disk_seeks_total", "Operations that did not start where the last ended.",
       [](D d) { return d.load.seeks; });
  each("disk_read_bytes_total", "Read from the disk.", [](D d) { return d.load.bytes_read; });
  each("disk_written_bytes_total", "Written to the disk.", [](D d) { return d.load.bytes_written; });
  each("disk_errors_total", "Operations that failed.", [](D d) { return d.errors; });
  each("disk_checksums", "1 if the data at home on the disk has checksums.", [](D d) { return d.checksums; });
  each("disk_checksum_errors_total", "Reads that gave wrong bytes; they count as errors too.",
       [](D d) { return d.checksum_errors; });
  each("disk_mended_bytes_total", "Rewritten, since they were wrong or unreadable.",
       [](D d) { return d.mended_bytes; });
  each("disk_power_watts", "A model's estimate, over the last few seconds.", [](D d) { return d.watts; });
  each("disk_energy_joules_total", "A model's estimate from time in each state.",
       [](D d) { return d.energy.joules; });
  each("disk_always_on_joules_total", "The same estimate, had the disk stayed at high.",
       [](D d) { return d.energy.always_on_joules; });
  each("disk_spin_ups_total", "Changes to a faster speed.", [](D d) { return d.energy.spin_ups; });
  each("disk_spin_downs_total", "Changes to a slower speed.", [](D d) { return d.energy.spin_downs; });
  each("disk_starts_total", "Wake-ups from standby.", [](D d) { return d.energy.starts; });
  each("disk_unloads_total", "Of the heads, to park or for standby.", [](D d) { return d.energy.unloads; });
  each("disk_read_cache_used_bytes", "Data in the disk's read cache.",
       [](D d) { return d.cache_used_bytes; });
  each("disk_read_cache_written_bytes_total", "By the read cache.",
       [](D d) { return d.cache_written_bytes; });
}

void expose_disk_states(Exposition& out, const std::vector<DiskStatus>& disks) {
  const auto prefix = [](const DiskStatus& disk) { return label("disk", disk.name) + ","; };
  out.family("disk_state", "1 for the disk's state.");
  for (const DiskStatus& disk : disks)
    out.one_of(prefix(disk), "state", std::optional(disk.state), DiskState::missing);
  out.family("disk_mode", "1 for the disk's mode.");
  for (const DiskStatus& disk : disks)
    out.one_of(prefix(disk), "mode", std::optional(disk.mode), Mode::replay);
  out.family("disk_speed", "1 for the disk's speed.");
  for (const DiskStatus& disk : disks) {
    out.one_of(prefix(disk), "speed", disk.changing ? std::nullopt : std::optional(disk.speed),
               Speed::standby);
    out.sample(prefix(disk) + label("speed", "changing"), disk.changing);
  }
  out.family("disk_speed_seconds_total", "Time at each speed.");
  for (const DiskStatus& disk : disks) {
    for (size_t speed = 0; speed < kSpeeds; ++speed) {
      out.sample(prefix(disk) + label("speed", name_of(static_cast<Speed>(speed))),
                 disk.energy.seconds_at[speed]);
    }
    out.sample(prefix(disk) + label("speed", "changing"), disk.energy.changing_seconds);
  }
}

void expose_jobs(Exposition& out, const std::vector<Job>& jobs) {
  out.family("jobs_running", "Jobs under way.");
  for (int i = 0; i <= static_cast<int>(Job::Kind::move); ++i) {
    const auto kind = static_cast<Job::Kind>(i);
    size_t running = 0;
    for (const Job& job : jobs) running += job.kind == kind && job.state == Job::State::running ? 1 : 0;
    out.sample(label("kind", name_of(kind)), running);
  }
}

}  // namespace

std::string prometheus_metrics(const VolumeStatus& status, const std::vector<Job>& jobs, const Health& health,
                               uint64_t dropped_log_lines) {
  Exposition out;
  expose_volume(out, status);
  expose_integrity(out, status);
  expose_health(out, health);
  expose_cache(out, status);
  expose_requests(out, status);
  expose_disk_states(out, status.disks);
  expose_disk_figures(out, status.disks);
  expose_jobs(out, jobs);
  out.single("stderr_dropped_lines_total", "Messages that stderr did not take.", dropped_log_lines);
  return out.take();
}

}  // namespace lull
