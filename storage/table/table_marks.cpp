// The table's lists of ranges.
#include "storage/base/error.h"
#include "storage/format/table_pages.h"
#include "storage/table/table.h"

namespace lull {
namespace {

constexpr size_t kMostRanges = 4096;       // in a list; each change to one writes all of it
constexpr size_t kMostLoggedRanges = 128;  // that list changes often

bool is_about_copies(Mark mark) { return mark < Mark::logged; }

}  // namespace

uint64_t Table::start_of(Mark mark, CopyKey key) const {
  return IndexEntry::address_of(has_parity() && mark == Mark::missing ? this->key(extent_of(key), 0) : key,
                                0);
}

Ranges Table::marks_on(Mark mark, CopyKey key, Range range) const {
  ensure(is_about_copies(mark), "a copy has only marks that are about copies");
  if (marks(mark).empty()) return {};
  const uint64_t start = start_of(mark, key);
  return marks(mark).within({start + range.from, start + std::min(range.to, extent_bytes())}).moved(start, 0);
}

uint64_t Table::mark_bytes() const {
  uint64_t bytes = 0;
  for (const Ranges& list : data_.mark_lists) bytes += std::max<size_t>(list.size(), 1) - 1;
  return bytes * kEncodedRangeBytes;
}

size_t Table::spare_ranges() const {
  const uint64_t room = entry_bytes_in(header().table_bytes);
  const uint64_t used = encoded_bytes(header(), disk_count(), extent_count()) + mark_bytes();
  return (room - std::min(room, used)) / kEncodedRangeBytes;
}

// Half of the room stays free, since taking the middle out of a range makes two.
bool Table::can_add(Mark mark, size_t ranges) const {
  return ranges == 0 || (ranges <= spare_ranges() / 2 && marks(mark).size() + ranges <= kMostRanges);
}

bool Table::can_mark_present(CopyKey key, const Ranges& ranges) const {
  const Ranges missing = marks_on(Mark::missing, key);
  return missing.without(ranges).size() <= missing.size() + spare_ranges();
}

void Table::set_marks_on(Mark mark, CopyKey key, const Ranges& ranges) {
  if (marks_on(mark, key) == ranges) return;
  ensure(placed(extent_of(key)) && ranges.hull().to <= extent_bytes(), "a mark lies within a copy");
  Ranges& list = edit_marks(mark);
  const uint64_t start = start_of(mark, key);
  list.remove({start, start + extent_bytes()});
  list.add(ranges.moved(0, start));
  note_change(extent_of(key), mark == Mark::missing);
}

void Table::mark_copy(Mark mark, CopyKey key, Ranges ranges) {
  ensure(!copy(key).stale && can_add(mark, ranges.size()), "only a current copy is marked, if there is room");
  ranges.add(marks_on(mark, key));
  set_marks_on(mark, key, ranges);
}

void Table::mark_present(CopyKey key, const Ranges& ranges, const Receipt& written) {
  ensure(written.is_durable_on(copy(key).disk), "data is durable before the table calls it present");
  ensure(can_mark_present(key, ranges), "the table has room for its marks");
  set_marks_on(Mark::missing, key, marks_on(Mark::missing, key).without(ranges));
}

void Table::unmark_copy(CopyKey key) {
  set_marks_on(Mark::behind, key, {});
  if (!has_parity()) set_marks_on(Mark::missing, key, {});
}

void Table::set_marks(Mark mark, Ranges ranges) {
  ensure(!is_about_copies(mark), "marks on copies change only by their own operations");
  const size_t most = mark == Mark::logged ? kMostLoggedRanges : kMostRanges;
  ranges.coarsen(std::min(most, marks(mark).size() + (spare_ranges() / 4)));
  if (ranges != marks(mark)) edit_marks(mark) = std::move(ranges);
}

void Table::add_marks(Mark mark, Ranges ranges) {
  if (ranges.empty()) return;
  ranges.add(marks(mark));
  set_marks(mark, ranges.within({0, header().size_bytes}));
}

void Table::remove_marks(Mark mark, const Ranges& ranges) {
  if (marks(mark).overlaps(ranges.hull())) set_marks(mark, marks(mark).without(ranges));
}

Ranges& Table::edit_marks(Mark mark) {
  changed_marks_.set(static_cast<size_t>(mark));
  return data_.marks(mark);
}

}  // namespace lull
