// The damage that the volume knows of: ranges that are suspected and have yet to be looked at, and what is
// lost or has been mended. What it notes in the table goes out with the next commit, and nothing waits for
// that, since reading the range again would find the same.
#pragma once

#include <map>

#include "storage/member/members.h"
#include "storage/table/log_index.h"
#include "storage/table/table.h"

namespace lull {

class Damage {
 public:
  Damage(Runtime& runtime, Members& members, Table& table, const LogIndex& index)
      : runtime_(runtime), members_(members), table_(table), index_(index) {}

  // Ranges are within the extent.
  void note_wrong_bytes(DiskId disk, ExtentId extent, const Ranges& ranges);
  void note_unknown_sums(DiskId disk, ExtentId extent, const Ranges& ranges);
  void note_mended(DiskId disk, ExtentId extent, const Ranges& ranges);
  void note_lost(ExtentId extent, const Ranges& ranges);
  void note_differing(ExtentId extent, const Ranges& ranges);
  Ranges in_volume(ExtentId extent, const Ranges& ranges) const;  // the last extent may reach past its end
  void note_sound(ExtentId extent, const Ranges& ranges);         // they can be read after all
  void note_rolled_back(ExtentId extent, const Ranges& ranges);   // the same, but perhaps as older data
  bool is_known_lost(ExtentId extent, const Ranges& ranges) const;
  void note_overwritten(VolumeOffset offset, uint64_t length);

  // With parity, replay may let go of a damaged record whose write is still on its way to another copy. A
  // write that sees this count change has to be made again.
  void note_damaged_record() { ++damaged_records_; }
  uint64_t damaged_records() const { return damaged_records_; }

  // Suspects are kept within a bound. One that is forgotten is found again by a later read or a scrub.
  void suspect(ExtentId extent, const Ranges& ranges);
  void suspect_missing();  // all that a disk in service lacks and another may have
  void suspect_lost();     // what could not be read, unless looking again would wake a disk
  bool has_suspects() const { return !suspects_.empty(); }
  Piece take_suspect(uint64_t most_bytes);  // whole pages

  uint64_t bytes_to_mend(DiskId disk) const;  // that it lacks and another may have
  DamageList list() const;
  void forget();

 private:
  template <class Visit>
  void for_each_to_mend(Visit visit) const;

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const LogIndex& index_;
  std::map<ExtentId, Ranges> suspects_;
  uint64_t unknown_sums_ = 0;
  uint64_t damaged_records_ = 0;
};

// "4096 bytes at 8192", and so on for the first few.
std::string describe(const Ranges& in_volume);

}  // namespace lull
