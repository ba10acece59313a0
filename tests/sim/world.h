// One simulated machine, and those who act on it: clients, an admin and a saboteur.
#pragma once

#include <fmt/core.h>

#include <map>
#include <set>

#include "storage/format/label.h"
#include "storage/format/table_data.h"
#include "storage/volume/admin.h"
#include "tests/sim/model.h"
#include "tests/sim/scenario.h"
#include "tests/sim/verdict.h"
#include "tests/sim/windows.h"

namespace lull::sim {

constexpr Duration kPatience = std::chrono::hours(3);

template <class T>
T finish(Loop& loop, Task<T> task, const char* what) {
  const Time deadline = loop.now() + kPatience;
  while (!task.done()) {
    if (!loop.step() || loop.now() > deadline) violation(fmt::format("{} does not finish", what));
  }
  return task.result();
}

struct World {
  World(uint64_t seed, const Registry& policies, Options chosen)
      : random(seed),
        registry(policies),
        options(std::move(chosen)),
        scenario(pick_scenario(random, registry, options)) {}

  template <class... Args>
  void trace(fmt::format_string<Args...> format, Args&&... args) const {
    if (is_verbose())
      fmt::print("{:12.6f} {}\n", to_seconds(loop.now()), fmt::format(format, std::forward<Args>(args)...));
  }
  Admin admin() const { return Admin(*volume); }
  Drive& drive_at(const std::string& path) { return scenario.drives[std::stoul(path.substr(1))]; }
  void note_size(uint64_t size_bytes) {
    if (!options.real_geometry) windows = Windows(size_bytes);
    model.resize(windows.sectors());
  }
  bool running() const { return !life->over && !winding_down; }
  Task<> pause(Duration duration) {
    const Time end = loop.now() + duration;
    while (loop.now() < end && running()) co_await life->changed.wait_until(end);
  }

  Loop loop;
  Random random;
  const Registry& registry;
  Options options;
  Scenario scenario;
  std::vector<Drive*> listed;      // the config's disks
  std::set<const Drive*> members;  // the volume's disks at the end of its last life
  size_t copies = 1;
  bool has_checksums = false;
  Model model;
  Windows windows;

  std::shared_ptr<Life> life;
  std::unique_ptr<Volume> volume;
  Semaphore restoring{loop, 1};
  bool winding_down = false;
  bool has_failed = false;   // the volume has said so, and has not recovered since
  bool admits_loss = false;  // it has said that it may have lost unflushed writes in that failure
  bool flush_has_failed = false;
  bool owes_an_error = false;

  // Drives that have had a fault since the volume was last whole. While there are fewer of them than
  // copies, no client may see an error. Beyond that, errors are allowed, but never wrong data.
  std::set<const Drive*> harmed;
  bool overwhelmed = false;
  // More was damaged than the copies can make up for. Reads may then fail for good, if their range is listed.
  bool may_lose_data = false;
  uint64_t faults_drawn = 0;
  struct {
    uint64_t job = 0;
    uint64_t faults_drawn = 0;
  } scrub;                         // the latest in this life that began with all in order
  bool was_full = false;           // a file system was, in this life
  bool unflushed_at_risk = false;  // a disk has changed speed since the last start
  std::map<Drive*, Image> images;
};

// clients.cpp
Task<> run_client(World& world, ClientId client, size_t requests);
Task<> read_everything(World& world);

// admin.cpp
Task<> run_admin(World& world);
Task<> restore_disks(World& world);  // brings back or replaces each disk that is out
Task<> enlarge_outgrown_pool(World& world);
void update_config(World& world);
void note_if_whole(World& world);

// saboteur.cpp
Task<> run_saboteur(World& world);
void sabotage_while_down(World& world, bool had_started);
void mend_drives(World& world);

// rot.cpp
std::optional<Label> label_of(Drive& drive);
void start_rot(World& world, Drive& drive, bool is_tolerated);
void note_other_fault(World& world, Drive& drive);            // which may cost it sums
bool may_pass_for_torn(const World& world);                   // some rot, unless the other copies last
std::optional<TableData> table_with_an_update(World& world);  // that a crash has cut short
void undo_exempt_rot(World& world);                           // before a start
void note_scrub(World& world);                                // starts one
void note_if_scrubbed(World& world);

// rescue.cpp
void try_rescue(World& world, uint64_t seed);  // while the server is down

// simulation.cpp
struct Outcome {
  uint64_t crashes = 0;
  uint64_t digest = 0;  // of every drive's operations
};
Outcome simulate(uint64_t seed, const Registry& registry, const Options& options);

}  // namespace lull::sim
