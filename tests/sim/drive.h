// A simulated drive with its faults, and a server's connection to it.
#pragma once

#include <functional>
#include <memory>

#include "storage/api/settings.h"
#include "storage/base/sync.h"
#include "storage/disk/disk.h"
#include "storage/disk/power_control.h"
#include "tests/sim/decay.h"
#include "tests/sim/digest.h"
#include "tests/sim/platter.h"

namespace lull::sim {

// One life of the server.
struct Life {
  Life(Loop& engine_loop, uint64_t seed) : loop(engine_loop), random(seed), changed(engine_loop) {}

  void end() {
    if (!over && is_shifting) shifted |= is_shifting();
    over = true;
    changed.notify();
  }

  Loop& loop;
  Random random;
  Signal changed;
  uint64_t steps_left = UINT64_MAX;  // it crashes when its disks have taken this many
  bool over = false;
  bool may_write = true;
  bool dropped_data = false;  // a failed flush did
  bool shifted = false;       // a disk changed between serving speeds
  // The engine has begun such a change, though it may not have told the drive yet.
  std::function<bool()> is_shifting;
};

struct Faults {
  bool absent = false;
  bool dead = false;
  bool hung = false;
  bool never_wakes = false;
  double read_errors = 0;  // chances
  double write_errors = 0;
  double flush_errors = 0;
  double no_space = 0;  // past the table, which has its space set aside
  bool no_space_for_table = false;
  uint64_t bad_from = 0;  // unreadable until it is written
  uint64_t bad_to = 0;

  bool operator==(const Faults&) const = default;
};

// A write to a log that was lost leaves no trace until a later one is durable.
enum class LostBatch : uint8_t { none, last, followed };

struct Drive {
  DiskSettings settings;
  Platter platter;
  bool zeroes_fast = false;
  bool controlled = false;
  Duration slowest{};  // of an operation's two halves

  Faults faults;
  Decay decay;
  bool has_rot = false;  // since the last scrub
  bool ever_had_rot = false;
  bool may_lack_sums = false;
  std::optional<uint64_t> corrupt_table_nonce;
  Time last_lost_write{-1};
  LostBatch lost_batch = LostBatch::none;
  uint64_t followed_at = 0;  // a tick
  Range log_area;
  std::deque<Range> recent_writes;
  uint64_t log_start = 0;
  Speed speed = Speed::high;
  bool changing = false;
  bool stuck = false;  // it has been told to start, and has not
  uint64_t operations = 0;
  uint64_t ticks = 0;
  Digest digest;
};

FoundDisk connect(const std::shared_ptr<Life>& life, Drive& drive);

}  // namespace lull::sim
