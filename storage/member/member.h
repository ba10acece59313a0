// One disk of a running volume: its queue, its label and its spindle. All of the engine's I/O goes through
// a member, which wakes the disk when it must and knows which writes are not flushed yet.
//
// A write or a flush that fails takes the disk out of service, and so does a read if not even a label can be
// read. The volume hears of that before the failed call returns. From then on every call gives Error::io at
// once, and a disk that comes back is a new member.
//
// A disk that the volume cannot do without gets a third of its time-out to recover, in which reads and writes
// are tried again. A flush never is, since one that has failed may have dropped data.
#pragma once

#include <functional>
#include <memory>

#include "storage/base/ranges.h"
#include "storage/format/label.h"
#include "storage/member/receipt.h"
#include "storage/member/spindle.h"
#include "storage/member/steering.h"
#include "storage/queue/disk_queue.h"

namespace lull {

class Member final : private Spindle::Drive {
 public:
  // What the members of one volume have in common.
  struct Shared {
    PowerLimits power_limits;
    Semaphore spin_ups;
    ReadAheadBudget read_ahead;
    uint64_t failures = 0;
    // Set once the volume has started.
    std::function<void(Member&)> on_failure;
    std::function<bool(DiskId)> can_spare;
  };

  // Keeps the disk from being put to sleep between one operation and the next.
  class Use {
   public:
    explicit Use(Member& member) : member_(member) { ++member_.uses_; }
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use() { --member_.uses_; }

   private:
    Member& member_;
  };

  Member(Runtime& runtime, Shared& shared, FoundDisk found);

  DiskId id() const { return id_; }
  const std::string& name() const { return settings_.name; }
  const DiskSettings& settings() const override { return settings_; }
  void set_settings(DiskSettings settings);  // the label takes the name too, when it is next written
  void rename(std::string name) { label_.name = settings_.name = std::move(name); }
  FoundDisk as_found() const { return {.settings = settings_, .disk = disk_, .power = spindle_.control()}; }
  const DiskTraits& traits() const { return traits_; }

  bool is_present() const { return queue_ != nullptr; }
  bool in_service() const override { return in_service_; }
  // Out of service, with an operation that has not ended and so may still take effect.
  bool is_hung() const { return queue_ && !in_service_ && queue_->in_flight() > 0; }
  const std::string& problem() const { return problem_; }  // why it is out of service
  Time out_since() const { return out_since_; }
  uint64_t errors() const { return errors_; }
  uint64_t checksum_errors() const { return checksum_errors_; }
  uint64_t mended_bytes() const { return mended_bytes_; }
  void note_wrong_bytes(const std::string& where);  // that it gave without an error
  void note_mended(uint64_t bytes) { mended_bytes_ += bytes; }
  void inherit_counters(const Member& earlier);  // of errors and energy, from the same disk
  void fail(std::string why);                    // and tells the volume
  void take_out_of_service(std::string why);     // without telling it
  // For a start, which leaves a working disk unused until it has worked out what is current on it.
  void set_aside(bool aside);

  bool awake() const { return spindle_.awake(); }
  bool stays_awake() const { return in_service_ && awake() && !steering_.about_to_sleep(); }
  Task<> wake(Cause cause) { return spindle_.wake(cause); }
  Task<> wake_for_read(Cause cause);  // which power policies count as a client's read
  Spindle& spindle() { return spindle_; }
  const Spindle& spindle() const { return spindle_; }
  Steering& steering() { return steering_; }
  const Steering& steering() const { return steering_; }

  size_t uses() const { return uses_; }  // operations waiting or in flight, and each Use
  Time last_io() const { return last_io_; }
  // How long the disk has had work without doing any of it well. It has to be asked every second.
  Duration sample_stall();
  DiskLoad load() const override { return queue_ ? queue_->load() : DiskLoad(); }
  uint64_t bridged_gap_bytes() const;   // going through a gap this long takes no longer than seeking over it
  void describe(DiskView& view) const;  // the fields that a member knows

  // A failed read may be tried again. Any other error has failed the disk, unless it `spares_disk`.
  Task<Error> perform(DiskRequest request, Cause cause);
  // For a start. Pages that stay unreadable come back as zeros, and are added to `unreadable`.
  Task<Buffer> read_or_zeros(DiskOffset offset, uint64_t length, Ranges* unreadable = nullptr);
  // Covers the writes that have completed. Does no I/O if they are durable, so it never wakes the disk.
  Task<Error> flush() { return flush_up_to(completed_writes_); }
  Task<Error> flush_client_writes() { return flush_up_to(last_client_write_); }
  bool has_unflushed_client_writes() const { return flushed_writes_ < last_client_write_; }
  Receipt receipt() const { return {id_, completed_writes_, flushed_writes_}; }  // for all writes so far

  const Label& label() const { return label_; }
  // The next write of the label then also clears the margins, and puts a signpost in the first sector.
  void renew_margins() { margins_due_ = true; }
  void adopt_label(Label label);                      // in memory only
  Task<Error> write_label(Label label, Cause cause);  // at both ends of the disk, durably
  Task<Error> erase_labels();

  void pause_background(bool paused);

 private:
  friend class Members;

  Task<> quiesce() override;
  void speed_changed() override;
  bool is_watched() const { return has_id_ && shared_.on_failure; }
  bool is_indispensable();
  Task<Error> try_again(const DiskRequest& request, Error error);
  Task<Error> read_a_label();
  Task<Error> flush_up_to(uint64_t needed);
  Task<Error> write_page(Buffer page, std::vector<DiskOffset> places, Cause cause);
  Task<Error> write_labels_and_margins(Buffer page, Cause cause);
  void note_error(const DiskRequest& request, Error error);
  void warn(const std::string& what, const char* kind = "disk-error");

  Runtime& runtime_;
  Shared& shared_;
  DiskId id_;
  bool has_id_ = false;
  DiskSettings settings_;
  std::shared_ptr<Disk> disk_;
  DiskTraits traits_;
  Label label_;
  bool margins_due_ = false;
  Spindle spindle_;
  Steering steering_;

  bool in_service_ = false;
  std::string problem_;
  Time out_since_;
  uint64_t errors_ = 0;
  uint64_t checksum_errors_ = 0;
  uint64_t mended_bytes_ = 0;
  Time indispensable_until_{};
  bool has_progressed_ = true;  // since the last sample
  Time stalled_since_{};

  size_t uses_ = 0;
  Time last_io_;
  Time last_read_;
  InFlight submitted_;
  bool background_paused_ = false;

  uint64_t completed_writes_ = 1;  // an earlier server may have left some unflushed
  uint64_t last_client_write_ = 0;
  uint64_t flushed_writes_ = 0;
  bool flushing_ = false;
  Signal flushed_;

  std::unique_ptr<DiskQueue> queue_;  // last, since it may hold a ticket of `submitted_`
};

}  // namespace lull
