#include "storage/store/damage.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "storage/base/text.h"
#include "storage/table/content.h"

namespace lull {
namespace {

constexpr size_t kMostSuspectExtents = 4096;
constexpr size_t kMostSuspectsInAnExtent = 64;
constexpr size_t kKeptMended = 1000;
constexpr size_t kRangesNamed = 8;

constexpr std::array<std::pair<Mark, DamagedRange::State>, 3> kListed{
    {{Mark::lost, DamagedRange::State::lost},
     {Mark::differing, DamagedRange::State::differing},
     {Mark::rolled_back, DamagedRange::State::rolled_back}}};

}  // namespace

std::string describe(const Ranges& in_volume) {
  std::string text;
  size_t named = 0;
  for (const Range range : in_volume) {
    if (named++ == kRangesNamed) {
      return text + fmt::format(" and {} more ranges, {} in all", in_volume.size() - kRangesNamed,
                                format_bytes(in_volume.bytes()));
    }
    text +=
        fmt::format("{}{} bytes at volume offset {}", text.empty() ? "" : ", ", range.length(), range.from);
  }
  return text.empty() ? "bytes past the volume's end" : text;
}

Ranges Damage::in_volume(ExtentId extent, const Ranges& ranges) const {
  return table_.geometry().to_volume(extent, ranges).within({0, table_.header().size_bytes});
}

void Damage::note_wrong_bytes(DiskId disk, ExtentId extent, const Ranges& ranges) {
  if (!ranges.empty() && members_[disk].in_service())
    members_[disk].note_wrong_bytes(describe(in_volume(extent, ranges)));
}

void Damage::note_unknown_sums(DiskId disk, ExtentId extent, const Ranges& ranges) {
  if (!std::has_single_bit(++unknown_sums_)) return;  // one bad sector is met by many reads
  runtime_.events().add(Event::Level::warning, "sums-damaged", members_[disk].name(),
                        fmt::format("its checksums for {} are damaged, so that data was read unchecked. They "
                                    "will be worked out again",
                                    describe(in_volume(extent, ranges))));
}

void Damage::note_mended(DiskId disk, ExtentId extent, const Ranges& ranges) {
  Member& member = members_[disk];
  const Ranges mended = in_volume(extent, ranges);
  member.note_mended(ranges.bytes());
  runtime_.events().add(Event::Level::warning, "repair", member.name(),
                        fmt::format("{} had to be rewritten from {}", describe(mended),
                                    table_.has_parity() ? "the other disks" : "another copy"));
  std::deque<DamagedRange>& kept = runtime_.history()->mended;
  for (const Range range : mended) {
    if (kept.size() == kKeptMended) kept.pop_front();
    kept.push_back({DamagedRange::State::mended, {range.from}, range.length(), member.name()});
  }
}

void Damage::note_lost(ExtentId extent, const Ranges& ranges) {
  const Ranges news = in_volume(extent, ranges).without(table_.marks(Mark::lost));
  // A volume that has failed no longer waits for a fault to pass, and its disks may all come back.
  if (news.empty() || (runtime_.failed() && !runtime_.salvaging())) return;
  table_.add_marks(Mark::lost, news);
  runtime_.events().add(
      Event::Level::error, "data-lost", "",
      fmt::format("no disk can give {}. Reads there get an I/O error until it is overwritten. "
                  "Run `lull damage`, and restore the files that it lies in",
                  describe(news)));
}

void Damage::note_differing(ExtentId extent, const Ranges& ranges) {
  const Ranges differing = in_volume(extent, ranges);
  if (differing.empty()) return;
  table_.add_marks(Mark::differing, differing);
  if (table_.has_parity()) {
    return runtime_.events().add(
        Event::Level::error, "copies-differ", "",
        fmt::format("the parity of {} did not match, though every checksum did, so it is made anew. Run "
                    "`lull damage`, and check the files that it lies in",
                    describe(differing)));
  }
  runtime_.events().add(Event::Level::error, "copies-differ", "",
                        fmt::format("the copies of {} differ, and nothing tells which is right, so none was "
                                    "changed. Run `lull damage`, and check the files that it lies in",
                                    describe(differing)));
}

void Damage::note_sound(ExtentId extent, const Ranges& ranges) {
  table_.remove_marks(Mark::lost, in_volume(extent, ranges));
}

void Damage::note_rolled_back(ExtentId extent, const Ranges& ranges) {
  note_sound(extent, ranges);
  table_.add_marks(Mark::rolled_back, in_volume(extent, ranges));
}

bool Damage::is_known_lost(ExtentId extent, const Ranges& ranges) const {
  return in_volume(extent, ranges).without(table_.marks(Mark::lost)).empty();
}

void Damage::note_overwritten(VolumeOffset offset, uint64_t length) {
  for (const auto& listed : kListed) {
    if (!table_.marks(listed.first).empty())
      table_.remove_marks(listed.first, Ranges({offset.bytes, offset.bytes + length}));
  }
}

void Damage::suspect(ExtentId extent, const Ranges& ranges) {
  if (ranges.empty() || (suspects_.size() >= kMostSuspectExtents && !suspects_.contains(extent))) return;
  Ranges& suspected = suspects_[extent];
  suspected.add(pages_around(ranges));
  suspected.coarsen(kMostSuspectsInAnExtent);
  runtime_.signals().damage_suspected();
}

template <class Visit>
void Damage::for_each_to_mend(Visit visit) const {
  if (table_.has_parity()) return;  // what one copy lacks, all do
  std::optional<CopyKey> last;
  for (const Range range : table_.marks(Mark::missing)) {
    const CopyKey key = IndexEntry{.address = range.from}.key();
    if (std::exchange(last, key) == key || !members_[table_.copy(key).disk].in_service()) continue;
    const ExtentId extent = table_.extent_of(key);
    const Geometry& geometry = table_.geometry();
    const Ranges wanted = Ranges({0, table_.header().size_bytes}).without(table_.marks(Mark::lost));
    visit(key, missing_ranges(table_, index_, key).within(geometry.to_extent(extent, wanted)));
  }
}

void Damage::suspect_missing() {
  for_each_to_mend([&](CopyKey key, const Ranges& ranges) { suspect(table_.extent_of(key), ranges); });
}

uint64_t Damage::bytes_to_mend(DiskId disk) const {
  uint64_t bytes = 0;
  for_each_to_mend([&](CopyKey key, const Ranges& ranges) {
    if (table_.copy(key).disk == disk) bytes += ranges.bytes();
  });
  return bytes;
}

void Damage::suspect_lost() {
  const auto sleeps = [&](DiskId disk) { return members_[disk].in_service() && !members_[disk].awake(); };
  if (table_.has_parity() && std::ranges::any_of(table_.data_disks(), sleeps)) return;
  for (const Range range : table_.marks(Mark::lost).within({0, table_.header().size_bytes})) {
    // A range that is far longer than an extent comes of joining many, and is for a scrub to go through.
    const uint64_t length = std::min(range.length(), 4 * table_.extent_bytes());
    table_.geometry().for_each_piece({range.from}, length, [&](const Piece& piece, uint64_t) {
      if (std::ranges::none_of(table_.homes(piece.extent), sleeps))
        suspect(piece.extent, Ranges(piece.range()));
    });
  }
}

Piece Damage::take_suspect(uint64_t most_bytes) {
  auto& [extent, ranges] = *suspects_.begin();
  const Piece piece{extent, ranges.begin()->from, std::min(most_bytes, ranges.begin()->length())};
  ranges.remove(piece.range());
  if (ranges.empty()) suspects_.erase(suspects_.begin());
  return piece;
}

DamageList Damage::list() const {
  DamageList list;
  for (const auto& [mark, state] : kListed) {
    for (const Range range : table_.marks(mark)) list.push_back({state, {range.from}, range.length()});
  }
  const std::deque<DamagedRange>& mended = runtime_.history()->mended;
  list.insert(list.end(), mended.begin(), mended.end());
  return list;
}

void Damage::forget() {
  for (const Mark mark : {Mark::differing, Mark::rolled_back}) table_.set_marks(mark, {});
  runtime_.history()->mended.clear();
}

}  // namespace lull
