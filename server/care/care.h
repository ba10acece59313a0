// Looks after a volume that nobody watches. Every few seconds it takes the volume's status, which touches no
// disk. From that it keeps the record and the history, starts a scrub that is due, and raises and clears
// alerts. Engine thread only.
#pragma once

#include <set>

#include "server/care/alerts.h"
#include "server/care/history.h"
#include "server/state_file.h"
#include "storage/volume/admin.h"

namespace lull {

Date system_date();

struct CareOptions {
  CareSettings settings;
  uint64_t volume_uuid = 0;
  std::string config_file;  // that the state files are named after; with none, nothing outlasts a restart
  Duration look_every = std::chrono::seconds(5);
  std::function<Date()> clock = system_date;
};

class Care final : public Caretaker {
 public:
  Care(Host& host, Admin& admin, CareOptions options);

  void note(const Event& event);  // safe to call from inside the engine
  // Leaves the volume alone from the moment of the call. Must finish before this is destroyed.
  Task<> stop();

  Health health() override;
  void acknowledge() override;
  Task<std::vector<std::string>> send_test_alert() override { return alerts_.send_test(); }
  std::vector<HistoryHour> history() override;

 private:
  void look();
  void look_and_act();
  void note_disks(const VolumeStatus& status);
  void note_jobs(const VolumeStatus& status, const std::vector<Job>& jobs);
  void note_scrub_end(const VolumeStatus& status, const std::string& disk, Date began);
  void schedule_scrub();
  void ask_busy_drives(const VolumeStatus& status);
  Task<> ask_drive(uint64_t identity, std::string path);
  void log_changes(const std::vector<Problem>& problems) const;
  void save_record();
  void save_history();

  Host& host_;
  Admin& admin_;
  CareOptions options_;
  VolumeStatus status_;  // at the last look
  Date now_;             // the same
  std::vector<Problem> problems_;
  CareRecord record_;
  bool record_changed_ = true;
  HourlyHistory history_;
  StateFile record_file_;
  StateFile history_file_;
  Alerts alerts_;

  std::vector<std::string> failed_disks_;  // since the last look
  std::set<uint64_t> ended_jobs_;          // that have been noted
  bool scrub_is_running_ = false;
  bool scrub_was_hurried_ = false;
  std::map<uint64_t, Time> next_question_;  // for SMART, by identity
  InFlight questions_;
  std::atomic<bool> stopping_ = false;
  Timer timer_;
};

}  // namespace lull
