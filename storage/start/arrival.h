// A disk as it is found at a start, or when it comes back: its label and its table.
#pragma once

#include "storage/format/table_pages.h"
#include "storage/member/member.h"

namespace lull {

struct Arrival {
  std::unique_ptr<Member> member;
  std::optional<Label> label;
  bool listed = true;  // in the config
  // Of its own table, if it has a readable one.
  uint64_t version = 0;
  std::vector<DiskEntry> roll;

  const std::string& name() const { return member->settings.name; }
  bool has_table() const { return !roll.empty(); }
  // Whether its table has gone on without the disk since that disk's label was written.
  bool deposes(const Label& other) const;
  // Whether the disk has served since the other's table was written.
  bool has_outrun(const std::vector<DiskEntry>& other_roll) const;
};

// `flush` first makes durable what an earlier server left, so that nothing read can be lost afterwards.
Task<Arrival> greet(Site& site, FoundDisk found, bool flush);
// Notes the version and the roll too.
Task<std::optional<StoredTable>> read_table(Arrival& arrival);

// Whether the disk has all that the table says it has, rather than being an image from another time.
bool is_as_left(const Label& label, const DiskEntry& entry);

}  // namespace lull
