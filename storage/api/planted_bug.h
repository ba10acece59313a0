// Bugs that the simulator plants in the engine, to show that it would catch them.
//
// They are in no binary but `lull_sim_planted`, for which the files that call planted() are compiled a
// second time. Everywhere else planted() is the constant false. Call it only from .cpp files.
#pragma once

#include <cstdint>

namespace lull {

enum class PlantedBug : uint8_t {
  none,
  skip_flush,
  skip_intent,
  skip_zero_fill,
  skip_stale_mark,
  answer_before_commit,
  retire_early,
  resurrect_record,
  reuse_log_early,
  share_log_host,
  skip_verify,
  skip_record_verify,
  patch_unverified,
  skip_sum_flush,
  read_missing,
  damage_for_torn,
  skip_logged_mark,
  skip_line_verify,
  cache_overtaken_read,
  trust_saved_cache,
  hide_accepted_loss,
  skip_undo,
  write_before_undo,
  trust_torn_row,
  read_torn_row,
  skip_erasure,
  replace_unflushed,
};

#ifdef LULL_PLANT_BUGS
inline PlantedBug planted_bug = PlantedBug::none;
inline bool planted(PlantedBug bug) { return bug == planted_bug; }
#else
consteval bool planted(PlantedBug /*bug*/) { return false; }
#endif

}  // namespace lull
