#include "tests/sim/platter.h"

#include <algorithm>

#include "storage/base/types.h"

namespace lull::sim {

Platter::Platter(uint64_t size_bytes, uint32_t sector_bytes)
    : sector_bytes_(sector_bytes), bytes_(size_bytes, std::byte{0xa5}) {}

std::span<std::byte> Platter::begin_write(uint64_t offset, uint64_t length, uint64_t id) {
  const uint64_t from = round_down(offset, sector_bytes_);
  const std::span<std::byte> sectors = bytes().subspan(from, round_up(offset + length, sector_bytes_) - from);
  undo_.push_back({.id = id, .offset = from, .before = {sectors.begin(), sectors.end()}});
  return bytes().subspan(offset, length);
}

void Platter::complete(uint64_t id, uint64_t tick) {
  const auto undo =
      std::find_if(undo_.rbegin(), undo_.rend(), [id](const Undo& each) { return each.id == id; });
  if (undo != undo_.rend()) undo->completed_tick = tick;
}

void Platter::flush(uint64_t began_tick) {
  for (Undo& undo : undo_) undo.durable |= undo.completed_tick <= began_tick;
  while (!undo_.empty() && undo_.front().durable) undo_.pop_front();
}

// From the newest write back: a sector stays as the first write that it keeps left it.
void Platter::lose_power(Random& random) {
  const double keep_write = random.pick(std::array{0.0, 0.5, 0.5, 0.9, 1.0});
  const double tear_write = random.pick(std::array{0.0, 0.2, 1.0});
  std::vector<bool> settled(bytes_.size() / sector_bytes_);
  for (; !undo_.empty(); undo_.pop_back()) {
    const Undo& undo = undo_.back();
    const bool kept = random.chance(keep_write);
    const bool torn = random.chance(tear_write);
    for (uint64_t at = 0; at < undo.before.size(); at += sector_bytes_) {
      const uint64_t sector = (undo.offset + at) / sector_bytes_;
      if (undo.durable || (torn ? random.chance(keep_write) : kept)) settled[sector] = true;
      if (!settled[sector]) std::copy_n(&undo.before[at], sector_bytes_, &bytes_[undo.offset + at]);
    }
  }
}

}  // namespace lull::sim
