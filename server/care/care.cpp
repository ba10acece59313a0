#include "server/care/care.h"

#include <fmt/format.h>

#include <algorithm>

#include "server/care/problems.h"
#include "server/care/smart.h"
#include "server/log.h"

namespace lull {
namespace {

constexpr size_t kFailuresThatFlap = 3;  // within a day
constexpr size_t kQuestionsAtOnce = 4;
// A scheduled scrub waits for disks to be awake anyway for this part of its period, and then wakes the rest.
constexpr double kPatientShare = 0.25;

std::filesystem::path path_of(const CareOptions& options, const char* extension) {
  return options.config_file.empty() ? "" : state_path(options.config_file, extension);
}

template <class Decode>
auto load_state(const std::filesystem::path& path, Decode decode) {
  const std::string text = read_state(path);
  auto decoded = decode(text);
  if (!decoded && !text.empty())
    log_warning(fmt::format("{} is damaged, so it is begun anew", path.string()));
  return decoded;
}

CareRecord load_record(const CareOptions& options) {
  const std::optional<CareRecord> record = load_state(path_of(options, ".health"), decode_record);
  if (record && record->volume_uuid == options.volume_uuid) return *record;
  return {.volume_uuid = options.volume_uuid, .since = options.clock()};
}

std::vector<HistoryHour> load_history(const CareOptions& options) {
  return load_state(path_of(options, ".history"), std::bind_front(decode_history, options.volume_uuid))
      .value_or(std::vector<HistoryHour>());
}

uint64_t operations_of(const DiskStatus& disk) { return disk.load.reads + disk.load.writes; }

// What the start did to the disks counts too, but their energy has been restored from earlier runs.
VolumeStatus as_at_start(VolumeStatus status) {
  for (DiskStatus& disk : status.disks) disk.checksum_errors = disk.mended_bytes = disk.load.reads = 0;
  return status;
}

}  // namespace

Date system_date() { return to_seconds(std::chrono::system_clock::now().time_since_epoch()); }

Care::Care(Host& host, Admin& admin, CareOptions options)
    : host_(host),
      admin_(admin),
      options_(std::move(options)),
      status_(as_at_start(admin.status())),
      now_(options_.clock()),
      record_(load_record(options_)),
      history_(load_history(options_)),
      record_file_(host, path_of(options_, ".health"), "the volume's health"),
      history_file_(host, path_of(options_, ".history"), "the history"),
      alerts_(host, options_.settings.alerts, std::filesystem::path(options_.config_file).parent_path(),
              status_.name, record_.told, [this] { save_record(); }),
      questions_(host.loop()),
      timer_(host.loop(), [this] { look_and_act(); }) {
  timer_.set(host.loop().now());
}

void Care::note(const Event& event) {
  if (stopping_) return;
  if (event.kind == "disk-failed") failed_disks_.push_back(event.disk);
  const Time now = host_.loop().now();
  if (event.kind == "job") timer_.set(now);
  // A warning waits a little, since a failing disk gives them by the thousand.
  if (event.level != Event::Level::info)
    timer_.set(std::min(timer_.deadline(), now + std::chrono::milliseconds(100)));
}

Task<> Care::stop() {
  stopping_ = true;
  timer_.cancel();
  look();
  save_history();
  co_await alerts_.stop();
  co_await questions_.wait_for_all();
  co_await record_file_.flush();
  co_await history_file_.flush();
}

Health Care::health() {
  look();
  Health health{.volume = status_.name,
                .state = status_.state,
                .problems = problems_,
                .last_scrub = record_.last_scrub,
                .next_scrub = next_scrub(record_, options_.settings)};
  for (const DiskStatus& disk : status_.disks) {
    const DiskRecord& past = record_.disks.at(disk.identity);
    health.disks.push_back({disk.name, past.last_scrub, past.smart});
  }
  return health;
}

void Care::acknowledge() {
  look();
  acknowledge_past(status_, record_);
  record_changed_ = true;
  look();
}

std::vector<HistoryHour> Care::history() {
  look();
  return history_.hours();
}

void Care::look() {
  VolumeStatus status = admin_.status();
  now_ = options_.clock();
  // A date ahead of the clock came from a clock that was wrong, and would put off the next scrub.
  for (Date* date : {&record_.since, &record_.last_scrub}) *date = std::min(*date, now_);
  note_disks(status);
  note_jobs(status, admin_.jobs());
  if (!stopping_) ask_busy_drives(status);
  if (history_.add(status_, status, now_)) save_history();
  status_ = std::move(status);

  std::vector<Problem> problems = find_problems(status_, record_, options_.settings, now_);
  log_changes(problems);
  problems_ = std::move(problems);
  alerts_.report(problems_);
  if (record_changed_) save_record();
}

void Care::look_and_act() {
  timer_.set(host_.loop().now() + options_.look_every);
  look();
  schedule_scrub();
}

void Care::note_disks(const VolumeStatus& status) {
  std::set<uint64_t> identities;
  for (const DiskStatus& disk : status.disks) identities.insert(disk.identity);
  std::erase_if(record_.disks, [&](const auto& each) { return !identities.contains(each.first); });
  for (const DiskStatus& disk : status.disks) {
    DiskRecord& past = record_.disks[disk.identity];
    for (auto count = std::ranges::count(failed_disks_, disk.name); count > 0; --count) {
      if (past.failures.size() >= kFailuresThatFlap) past.failures.erase(past.failures.begin());
      past.failures.push_back(now_);
      past.flaps |= past.failures.size() >= kFailuresThatFlap && now_ - past.failures.front() < kDaySeconds;
      record_changed_ = true;
    }
    const DiskStatus* before = earlier_self(status_, status, disk);
    const uint64_t wrong = rise_of(before != nullptr ? before->checksum_errors : 0, disk.checksum_errors);
    const uint64_t mended = rise_of(before != nullptr ? before->mended_bytes : 0, disk.mended_bytes);
    if (wrong == 0 && mended == 0) continue;
    past.mended_bytes += mended;
    past.rotted = now_;
    record_changed_ = true;
  }
  failed_disks_.clear();
}

void Care::note_jobs(const VolumeStatus& status, const std::vector<Job>& jobs) {
  scrub_is_running_ = std::ranges::any_of(
      jobs, [](const Job& job) { return job.kind == Job::Kind::scrub && job.state == Job::State::running; });
  std::erase_if(ended_jobs_, [&](uint64_t id) { return std::ranges::count(jobs, id, &Job::id) == 0; });
  for (const Job& job : jobs) {
    if (ended_jobs_.contains(job.id)) continue;
    const bool is_scrub = job.kind == Job::Kind::scrub;
    if (is_scrub && record_.scrub_began == 0) {
      record_.scrub_began = now_ - to_seconds(status.uptime - job.started);
      record_changed_ = true;
    }
    if (job.state == Job::State::running) continue;
    ended_jobs_.insert(job.id);
    record_changed_ = true;
    std::erase_if(record_.failed_jobs, [&](const Job& old) {
      return old.kind == job.kind && (old.disk == job.disk || (is_scrub && job.disk.empty()));
    });
    if (job.state == Job::State::failed) record_.failed_jobs.push_back(job);
    // A scrub that a wider one has taken over, or that the volume's failure has cut short, goes on as another
    // job.
    if (is_scrub && !scrub_is_running_ && status.state != VolumeState::failed)
      note_scrub_end(status, job.disk, std::exchange(record_.scrub_began, 0));
  }

  const bool is_whole =
      status.state == VolumeState::healthy && std::ranges::none_of(status.disks, &DiskStatus::leaving);
  const auto is_moot = [&](const Job& job) {
    return is_whole && job.kind != Job::Kind::scrub && job.kind != Job::Kind::drain;
  };
  record_changed_ |= std::erase_if(record_.failed_jobs, is_moot) > 0;
}

void Care::note_scrub_end(const VolumeStatus& status, const std::string& disk, Date began) {
  if (disk.empty()) record_.last_scrub = now_;
  scrub_was_hurried_ = false;
  for (const DiskStatus& each : status.disks) {
    if (is_out(each) || (!disk.empty() && each.name != disk)) continue;
    DiskRecord& past = record_.disks.at(each.identity);
    past.last_scrub = now_;
    if (past.rotted > began) continue;
    past.rotted = 0;
    past.mended_bytes = 0;
  }
}

// A rebuild goes first. The table keeps a scrub's progress, so one that a restart cuts short goes on.
void Care::schedule_scrub() {
  const Date due = next_scrub(record_, options_.settings);
  if (due == 0 || now_ < due || status_.state == VolumeState::failed ||
      status_.state == VolumeState::rebuilding)
    return;
  const bool is_patient = now_ < due + (kPatientShare * options_.settings.scrub_every_days * kDaySeconds);
  if (scrub_is_running_ && (is_patient || scrub_was_hurried_)) return;
  try {
    is_patient ? admin_.scrub_when_awake() : admin_.scrub();
    scrub_was_hurried_ = !is_patient;
  } catch (const Refusal& refusal) {
    log_warning(fmt::format("the scheduled scrub will be tried again: {}", refusal.what()));
  }
}

// Only a drive that has just done other work is asked, so that asking keeps none awake, even by its own
// timer.
void Care::ask_busy_drives(const VolumeStatus& status) {
  const Duration period = options_.settings.smart_every;
  for (const DiskStatus& disk : status.disks) {
    if (period == Duration::zero() || questions_.count() >= kQuestionsAtOnce) return;
    const DiskStatus* before = earlier_self(status_, status, disk);
    const bool has_worked = before == nullptr || operations_of(*before) != operations_of(disk);
    Time& next = next_question_[disk.identity];
    if (!has_worked || is_out(disk) || !serves_io(disk.speed) || disk.changing || status.uptime < next)
      continue;
    next = status.uptime + period;
    ask_drive(disk.identity, disk.path).detach();
  }
}

Task<> Care::ask_drive(uint64_t identity, std::string path) {
  const InFlight::Ticket ticket(questions_);
  std::optional<SmartReading> reading;
  const std::function<void()> work = [&] { reading = read_smart(path, stopping_); };
  co_await host_.run_blocking(work);
  if (!reading || !record_.disks.contains(identity)) co_return;
  reading->time = options_.clock();
  record_.disks.at(identity).smart = reading;
  save_record();
}

void Care::log_changes(const std::vector<Problem>& problems) const {
  for (const Problem& problem : problems) {
    const auto is_it = [&](const Problem& old) {
      return old.kind == problem.kind && old.disk == problem.disk;
    };
    if (std::ranges::none_of(problems_, is_it))
      log_warning(fmt::format("{} Next: {}", problem.message, problem.next_step));
  }
}

void Care::save_record() {
  record_changed_ = false;
  record_file_.save([record = record_] { return encode_record(record); });
}

void Care::save_history() {
  history_file_.save(
      [uuid = options_.volume_uuid, hours = history_.hours()] { return encode_history(uuid, hours); });
}

}  // namespace lull
