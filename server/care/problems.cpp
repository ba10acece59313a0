#include "server/care/problems.h"

#include <fmt/format.h>

#include <algorithm>

#include "input/text.h"
#include "storage/base/text.h"

namespace lull {
namespace {

using Problems = std::vector<Problem>;

constexpr double kHotCelsius = 60;  // the limit that most hard disks are rated for
constexpr double kHotSolidStateCelsius = 70;
constexpr double kLeastScrubGraceDays = 3;  // a large disk takes over a day to read
constexpr const char* kAcknowledge = "`lull health --acknowledge`";

std::string replace_command(const DiskStatus& disk) {
  return fmt::format("lull replace {} NEW_DISK", shell_word(disk.name));
}

bool is_pool(const VolumeStatus& status) { return status.layout.name == "pool"; }

bool is_nearly_full(const VolumeStatus& status) {
  return is_pool(status) && status.used_bytes >= status.size_bytes - (status.size_bytes / 20);
}

void find_lost_data(const VolumeStatus& status, Problems& problems) {
  if (status.state == VolumeState::failed)
    problems.push_back(
        {"volume-failed", "", fmt::format("The volume has failed: {}.", status.problem), "lull events"});
  const auto add = [&](const char* kind, uint64_t bytes, const char* what) {
    if (bytes > 0)
      problems.push_back({kind, "", fmt::format("{} {}.", format_bytes(bytes), what), "lull damage"});
  };
  add("data-lost", status.lost_bytes, "is lost, and gives I/O errors until it is overwritten");
  add("copies-differ", status.differing_bytes, "has copies that differ, and nothing tells which is right");
  add("rolled-back", status.rolled_back_bytes, "may read as older data or zeros");
}

// Replacing a disk that holds the only copy of something would give that up.
Problem disk_out(const VolumeStatus& status, const DiskStatus& disk, bool salvaging) {
  std::string message =
      fmt::format("Disk {} {}: {}. ", disk.name,
                  disk.state == DiskState::failed ? "has failed" : "is missing", disk.problem);
  if (salvaging) {
    message +=
        "No disk can join under --salvage. Bring this one back if you can, and start without that option. "
        "Otherwise see what is lost, and copy the rest to other disks.";
    return {"disk-out", disk.name, message, "lull damage"};
  }
  if (status.state == VolumeState::failed) {
    return {"disk-out", disk.name, message + "Check its cable and its power, and then take it back.",
            "lull replace " + shell_word(disk.name)};
  }
  message += "Check its cable and its power. If it is dead, put another in its place";
  if (disk.role == Role::log || (is_pool(status) && disk.used_bytes == 0))
    message += fmt::format(". If the other disks can do without it, `lull remove {}` will do too",
                           shell_word(disk.name));
  return {"disk-out", disk.name, message + ".", replace_command(disk)};
}

void find_smart_problems(const DiskStatus& disk, const DiskRecord& record, bool is_fresh,
                         Problems& problems) {
  const SmartReading& smart = *record.smart;
  if (smart.passed == false) {
    problems.push_back({"smart-failing", disk.name,
                        fmt::format("Disk {} says through SMART that it is failing.", disk.name),
                        replace_command(disk)});
  }
  if (smart.bad_sectors > record.acknowledged_sectors) {
    problems.push_back({"smart-sectors", disk.name,
                        fmt::format("Disk {} counts {} bad sectors through SMART. Replace it if the count "
                                    "keeps rising. To hear of it again only then, run {}.",
                                    disk.name, smart.bad_sectors, kAcknowledge),
                        "lull scrub"});
  }
  if (is_fresh && smart.celsius >= (disk.model == "ssd" ? kHotSolidStateCelsius : kHotCelsius)) {
    problems.push_back(
        {"disk-hot", disk.name,
         fmt::format("Disk {} is at {:.0f} °C. Check the fans and the airflow.", disk.name, *smart.celsius),
         "smartctl --xall " + shell_word(disk.path)});
  }
}

void find_ailments(const DiskStatus& disk, const DiskRecord& record, Problems& problems) {
  if (record.flaps) {
    problems.push_back({"disk-flapping", disk.name,
                        fmt::format("Disk {} keeps failing and coming back. If its cable or its power was "
                                    "the cause, mend that and run {}. Otherwise replace it.",
                                    disk.name, kAcknowledge),
                        replace_command(disk)});
  }
  if (record.rotted != 0) {
    problems.push_back(
        {"rot", disk.name,
         fmt::format("Disk {} has given wrong or unreadable data, and {} was mended on it. This clears once "
                     "a scrub finds no more. If each scrub does, replace the disk.",
                     disk.name, format_bytes(record.mended_bytes)),
         "lull scrub"});
  }
}

void find_lack_of_room(const VolumeStatus& status, const CareRecord& record, Problems& problems) {
  if (!is_pool(status)) return;
  uint64_t room = 0;
  for (const DiskStatus& disk : status.disks) room += is_out(disk) || disk.leaving ? 0 : disk.capacity_bytes;
  if (room / status.copies < status.used_bytes) {
    problems.push_back({"pool-full", "",
                        "The disks that work have no room for every copy of the pool's data.",
                        "lull add NEW_DISK"});
  } else if (is_nearly_full(status) && record.acknowledged_full_bytes != status.size_bytes) {
    problems.push_back(
        {"pool-full", "",
         fmt::format("{} of the pool's {} has been written. If its file system has room, `fstrim` gives that "
                     "back. To leave it as it is, run {}.",
                     format_bytes(status.used_bytes), format_bytes(status.size_bytes), kAcknowledge),
         "lull add NEW_DISK && lull grow"});
  }
}

// A disk that is out, or data that is lost, is the cause of such a job's failure and has been named already.
void find_failed_jobs(const CareRecord& record, Problems& problems) {
  for (const Job& job : record.failed_jobs) {
    const auto explains_it = [&](const Problem& problem) {
      if (problem.next_step == "lull damage") return job.kind == Job::Kind::scrub;
      return problem.kind == "volume-failed" || (problem.kind == "disk-out" && problem.disk == job.disk) ||
             (problem.kind == "job-failed" && problem.disk == job.disk);
    };
    if (std::ranges::any_of(problems, explains_it)) continue;
    const bool is_repeated_by_hand = job.kind == Job::Kind::scrub || job.kind == Job::Kind::drain;
    problems.push_back({"job-failed", job.disk,
                        fmt::format("The {} job{}{} failed: {}.", name_of(job.kind),
                                    job.disk.empty() ? "" : " of disk ", job.disk, job.message),
                        fmt::format("lull {}", is_repeated_by_hand ? name_of(job.kind) : "jobs")});
  }
}

}  // namespace

Date next_scrub(const CareRecord& record, const CareSettings& settings) {
  if (settings.scrub_every_days == 0 || settings.salvaging) return 0;
  return (record.last_scrub != 0 ? record.last_scrub : record.since) +
         (settings.scrub_every_days * kDaySeconds);
}

Problems find_problems(const VolumeStatus& status, const CareRecord& record, const CareSettings& settings,
                       Date now) {
  Problems problems;
  find_lost_data(status, problems);
  for (const DiskStatus& disk : status.disks) {
    const bool is_dealt_with = disk.leaving && status.state != VolumeState::failed;
    if (is_out(disk) && !is_dealt_with) problems.push_back(disk_out(status, disk, settings.salvaging));
  }
  find_lack_of_room(status, record, problems);
  for (const DiskStatus& disk : status.disks) {
    if (disk.leaving) continue;
    const DiskRecord& past = record.disks.at(disk.identity);
    if (past.smart)
      find_smart_problems(disk, past,
                          now - past.smart->time <= 2 * std::max(to_seconds(settings.smart_every), 60.0),
                          problems);
    find_ailments(disk, past, problems);
  }
  find_failed_jobs(record, problems);
  const Date due = next_scrub(record, settings);
  if (due != 0 && now > due + (std::max(settings.scrub_every_days / 2, kLeastScrubGraceDays) * kDaySeconds)) {
    problems.push_back(
        {"scrub-overdue", "",
         fmt::format("A scrub was due {:.0f} days ago, and has not finished.", (now - due) / kDaySeconds),
         "lull scrub"});
  }
  return problems;
}

void acknowledge_past(const VolumeStatus& status, CareRecord& record) {
  record.failed_jobs.clear();
  if (is_nearly_full(status)) record.acknowledged_full_bytes = status.size_bytes;
  for (auto& [identity, disk] : record.disks) {
    disk = {.last_scrub = disk.last_scrub,
            .smart = disk.smart,
            .acknowledged_sectors = disk.smart ? disk.smart->bad_sectors : 0};
  }
}

}  // namespace lull
