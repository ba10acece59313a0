#include "tests/sim/decay.h"

#include <algorithm>

namespace lull::sim {

Decay::Sector& Decay::freeze(const Image& image, uint64_t offset) {
  const auto [found, is_new] = sectors_.try_emplace(round_down(offset, kSectorBytes));
  if (is_new) image.read(found->first, found->second);
  return found->second;
}

void Decay::flip(const Image& image, uint64_t offset, std::byte bits) {
  freeze(image, offset)[offset % kSectorBytes] ^= bits;
}

void Decay::undo(Range range) {
  sectors_.erase(sectors_.lower_bound(range.from), sectors_.lower_bound(range.to));
  lose_no_write(range);
}

void Decay::lose_no_write(Range range) {
  if (trap_ && Ranges(range).covers(trap_->first)) trap_.reset();
}

void Decay::on_read(uint64_t offset, std::span<std::byte> out) const {
  for (auto each = sectors_.lower_bound(offset); each != sectors_.lower_bound(offset + out.size()); ++each)
    std::ranges::copy(each->second, out.begin() + static_cast<ptrdiff_t>(each->first - offset));
}

bool Decay::on_write(const Image& image, Range range, std::span<const std::byte> start, Random& random) {
  if (!trap_ || !Ranges(trap_->first).covers(range) || range.length() > kMiB) {
    sectors_.erase(sectors_.lower_bound(range.from), sectors_.lower_bound(range.to));
    return false;
  }
  const auto [area, misdirected] = *trap_;
  trap_.reset();
  for (uint64_t at = range.from; at < range.to; at += kSectorBytes) freeze(image, at);
  // Near enough to hit something that matters, on a large disk too.
  const uint64_t near = std::max(area.from + (256 * kKiB), range.from) - (256 * kKiB);
  const uint64_t target = near + round_down(random.below(512 * kKiB), kPageBytes) % (area.to - near);
  for (uint64_t done = 0; misdirected && done < start.size() && target + done < area.to; done += kSectorBytes)
    std::ranges::copy(start.subspan(done, kSectorBytes), freeze(image, target + done).begin());
  return true;
}

}  // namespace lull::sim
