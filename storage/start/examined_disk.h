// A disk as it is found at a start, or when it comes back: what its labels and its table say. Examining a
// disk writes nothing. What cannot be read is left empty, and a disk that fails meanwhile is out of service.
#pragma once

#include "storage/format/table_pages.h"
#include "storage/member/members.h"

namespace lull {

struct ExaminedDisk {
  std::unique_ptr<Member> member;
  std::string content;  // what a probe found on it, such as "an ext4 file system"
  std::optional<Label> label;
  bool has_leftover_label = false;   // under another format, so it does not count
  bool label_is_inferred = false;    // from its table, since a partition table has taken both
  bool margins_are_foreign = false;  // so that they have to be written anew
  LabelPair labels = LabelPair::same;
  bool in_config = true;
  // Of its own table, if it has a readable one.
  uint64_t version = 0;
  std::vector<DiskEntry> entries;

  const std::string& name() const { return member->name(); }
  const std::string& path() const { return member->settings().path; }
  bool has_table() const { return !entries.empty(); }
  bool may_be_overwritten() const { return labels >= LabelPair::first_gone; }
  // Whether its table has gone on without another disk since that disk's label was written.
  bool has_dropped(const Label& other) const;
  // Whether this disk has served since a table with those entries was written.
  bool has_served_since(const std::vector<DiskEntry>& other_entries) const;
};

enum class Purpose : uint8_t {
  check,
  salvage,  // nothing is written, so a disk counts even if it has been cut short or formatted since
  write,    // what an earlier server left is first made durable, so that nothing read can be lost afterwards
};

// Reads the labels.
Task<ExaminedDisk> examine(Runtime& runtime, Members& members, FoundDisk found, Purpose purpose);
// Notes the version and the entries too.
Task<std::optional<StoredTable>> read_table(ExaminedDisk& disk);

// Whether the disk has all that the table says it has, rather than being an image from another time.
bool is_as_left(const Label& label, const DiskEntry& entry);

}  // namespace lull
