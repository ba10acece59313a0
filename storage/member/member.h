// A disk in a running volume: its queue, its label and its power state. All of the engine's I/O goes
// through here, which wakes the disk when it must, knows what is unflushed, and reports a failure before
// the failed operation returns.
#pragma once

#include <functional>
#include <memory>

#include "storage/api/events.h"
#include "storage/format/label.h"
#include "storage/power/spindle.h"
#include "storage/queue/disk_queue.h"

namespace lull {

// What a volume's members share. It exists before the volume does, while labels are read.
struct Site {
  Site(const Environment& surroundings, const VolumeSettings& settings);

  Environment environment;
  Loop& loop;
  PowerLimits power_limits;
  Events events;
  InFlight operations;  // everything that uses a member, but admin commands
  Semaphore spin_ups;
  ReadAheadBudget read_ahead;
  uint64_t failures = 0;  // of disks. After one, an abandoned read may still write into its buffer.
  std::function<void(Member&)> on_failure;
  std::function<void()> on_speed_change;
};

class Member {
 public:
  // Keeps the disk from being put to sleep between one operation and the next.
  class Use {
   public:
    explicit Use(Member& member) : member_(member) { ++member_.view.queued; }
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use() { --member_.view.queued; }

   private:
    Member& member_;
  };

  Member(Site& shared, FoundDisk found);

  bool in_service() const { return view.in_service; }
  bool is_present() const { return queue_ != nullptr; }
  const DiskTraits& traits() const { return traits_; }
  DiskLoad load() const { return queue_ ? queue_->load() : DiskLoad(); }
  bool is_hung() const { return queue_ && !in_service() && queue_->in_flight() > 0; }

  // A failed read may be tried again. Any other error has failed the disk, unless it `spares_disk`.
  Task<Error> perform(DiskRequest request, Cause cause);
  // Covers what has completed. Does no I/O if that is nothing, so it never wakes the disk.
  Task<Error> flush() { return flush_up_to(completed_writes_); }
  Task<Error> flush_client_writes() { return flush_up_to(last_client_write_); }
  bool has_unflushed_client_writes() const { return flushed_writes_ < last_client_write_; }
  uint64_t completed_writes() const { return completed_writes_; }
  uint64_t flushed_writes() const { return flushed_writes_; }  // the first so many

  Task<Buffer> read_or_zeros(DiskOffset offset, uint64_t length, uint64_t* first_bad = nullptr);
  Task<std::optional<Label>> read_label();
  Task<Error> write_label(Cause cause);  // both, durably
  Task<Error> erase_labels();

  void fail(std::string why);  // and tells the site
  void take_out_of_service(std::string why);

  void set_dispatch(std::unique_ptr<DispatchPolicy> policy);
  void hold_background(bool held);

  // For the spindle.
  Task<> quiesce();
  void speed_changed();

  Site& site;
  DiskId id;
  DiskSettings settings;
  std::string content;
  DiskView view;
  Label label;
  Spindle spindle;
  std::string problem;
  Time out_since{};
  uint64_t errors = 0;
  LabelPair labels = LabelPair::same;  // as they were found
  bool may_be_overwritten() const { return labels >= LabelPair::first_gone; }

  std::optional<Speed> pinned_speed;
  std::optional<Mode> pinned_mode;
  std::optional<Mode> ordered_mode;
  std::optional<Mode> mode() const { return pinned_mode ? pinned_mode : ordered_mode; }
  bool pin_reached = false;
  bool about_to_sleep = false;
  bool shifting = false;       // between serving speeds, or catching up after
  bool lagging = false;        // the table may durably say so
  bool defers_writes = false;  // the table does durably say so, and the disk is changing speed
  bool reserved = false;       // by the layout

 private:
  Task<Error> flush_up_to(uint64_t needed);
  Task<Error> write_labels(Buffer page, Cause cause);
  void note_error(const DiskRequest& request, Error error);

  DiskTraits traits_;
  std::unique_ptr<DiskQueue> queue_;
  InFlight submitted_;
  uint64_t completed_writes_ = 1;  // an earlier server may have left some unflushed
  uint64_t last_client_write_ = 0;
  uint64_t flushed_writes_ = 0;
  bool flushing_ = false;
  bool held_ = false;
  Signal flushed_;
};

}  // namespace lull
