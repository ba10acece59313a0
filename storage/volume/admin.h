// A volume's status, and the commands that an admin may give it. Engine thread only. A command that
// cannot be carried out throws a Refusal; one that starts a job returns the job's id.
#pragma once

#include "storage/api/damage.h"
#include "storage/api/status.h"
#include "storage/volume/volume.h"

namespace lull {

class Admin {
 public:
  explicit Admin(Volume& volume) : supervisor_(*volume.supervisor_) {}

  VolumeStatus status() const;
  std::vector<Job> jobs() const;      // running and recent, oldest first
  std::vector<Event> events() const;  // the latest thousand, oldest first

  DamageList damage() const;
  // Takes all but the lost ranges off the list, once the admin has seen to them.
  Task<> forget_damage();

  // Adds what a disk had used before the server was restarted. An unknown name is ignored.
  void restore_energy(const std::string& disk, const EnergyUse& earlier);

  // Lowers what is left of its wear budget to that, if it is more.
  void limit_wear(const std::string& disk, double starts_left, double unloads_left);

  // No value hands the disk back to the power policy. Pins last until the server stops.
  void pin_mode(const std::string& disk, std::optional<Mode> mode);
  void pin_speed(const std::string& disk, std::optional<Speed> speed);

  // Each replaces the policy and all of its params, until the server stops.
  void set_dispatch(const PolicyChoice& choice);
  void set_power(const PolicyChoice& choice);
  PowerPlan plan_power(const PolicyChoice& choice) const;  // a dry run

  uint64_t drain();  // replays every record logged so far
  // Of every disk, or of the one named. That needs checksums, and reads the others only to mend it.
  uint64_t scrub(const std::string& disk = "");
  // Of each disk while it is awake anyway, however long that takes; `scrub` hurries it. Without checksums, it
  // is an ordinary scrub.
  uint64_t scrub_when_awake();

  // Puts `disk` in the place of the one named, which may be failed, missing or still working. If it is
  // that same disk, back again, only what changed is copied. Otherwise it is overwritten, but one that
  // holds something only with `force`.
  Task<uint64_t> replace_disk(std::string name, FoundDisk disk, bool force = false);
  // Takes back a failed or missing disk, like replace_disk, but refuses any other. With either of them, a
  // volume that has failed for want of the disk recovers and goes on.
  Task<uint64_t> return_disk(std::string name, FoundDisk disk);

  // A data disk needs an elastic layout; a `log` disk may join or leave any.
  Task<> add_disk(FoundDisk disk, bool force = false);
  uint64_t remove_disk(const std::string& name);
  Task<> grow(std::optional<uint64_t> size_bytes);  // no value: all that fits

 private:
  Engine& engine() const;

  Supervisor& supervisor_;
};

}  // namespace lull
