#include "tests/sim/platter.h"

#include <algorithm>
#include <bitset>
#include <cstring>

namespace lull::sim {

constexpr std::byte kOldData{0xa5};

const std::shared_ptr<Image::Chunk>& Image::chunk_of(std::byte value) {
  static std::array<std::shared_ptr<Chunk>, 256> uniform;
  std::shared_ptr<Chunk>& chunk = uniform[static_cast<size_t>(value)];
  if (!chunk) (chunk = std::make_shared<Chunk>())->fill(value);
  return chunk;
}

std::span<std::byte> Image::edit(uint64_t offset, uint64_t length) {
  std::shared_ptr<Chunk>& chunk = chunks_.try_emplace(offset / kChunkBytes, chunk_of(kOldData)).first->second;
  if (chunk.use_count() > 1) chunk = std::make_shared<Chunk>(*chunk);
  return std::span(*chunk).subspan(offset % kChunkBytes,
                                   std::min(length, kChunkBytes - (offset % kChunkBytes)));
}

void Image::read(uint64_t offset, std::span<std::byte> out) const {
  while (!out.empty()) {
    const auto found = chunks_.find(offset / kChunkBytes);
    const Chunk& chunk = found != chunks_.end() ? *found->second : *chunk_of(kOldData);
    const size_t count = std::min<size_t>(out.size(), kChunkBytes - (offset % kChunkBytes));
    std::memcpy(out.data(), &chunk[offset % kChunkBytes], count);
    offset += count;
    out = out.subspan(count);
  }
}

void Image::write(uint64_t offset, std::span<const std::byte> in) {
  while (!in.empty()) {
    const std::span<std::byte> to = edit(offset, in.size());
    std::memcpy(to.data(), in.data(), to.size());
    offset += to.size();
    in = in.subspan(to.size());
  }
}

void Image::fill(uint64_t offset, uint64_t length, std::byte value) {
  for (const uint64_t end = offset + length; offset < end; offset = round_up(offset + 1, kChunkBytes)) {
    if (offset % kChunkBytes == 0 && end - offset >= kChunkBytes) {
      chunks_[offset / kChunkBytes] = chunk_of(value);
    } else {
      const std::span<std::byte> to = edit(offset, end - offset);
      std::memset(to.data(), static_cast<int>(value), to.size());
    }
  }
}

void Image::scramble(uint64_t offset, uint64_t length) {
  for (const auto& written : part(offset, length).chunks_) {
    const uint64_t from = std::max(offset, written.first * kChunkBytes);
    for (std::byte& byte : edit(from, offset + length - from)) byte ^= std::byte{0x5a};
  }
}

Image Image::part(uint64_t offset, uint64_t length) const {
  Image image;
  image.chunks_.insert(chunks_.lower_bound(offset / kChunkBytes),
                       chunks_.lower_bound(divide_up(offset + length, kChunkBytes)));
  return image;
}

uint64_t Image::pick_written(Random& random) const {
  std::vector<uint64_t> varied{0};
  for (const auto& [number, chunk] : chunks_) {
    if (*chunk != *chunk_of(chunk->front())) varied.push_back(number);
  }
  const uint64_t number = random.pick(varied);
  return (number * kChunkBytes) + random.below(kChunkBytes);
}

void Platter::begin_write(uint64_t offset, uint64_t length, uint64_t id) {
  undo_.push_back({.id = id,
                   .from = round_down(offset, sector_bytes_),
                   .to = round_up(offset + length, sector_bytes_),
                   .before = image_.part(offset, length)});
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
  constexpr size_t kSectors = 4096;
  std::map<uint64_t, std::bitset<kSectors>> settled;
  std::vector<std::byte> old(sector_bytes_);
  for (; !undo_.empty(); undo_.pop_back()) {
    const Undo& undo = undo_.back();
    const bool kept = random.chance(keep_write);
    const bool torn = random.chance(tear_write);
    for (uint64_t at = undo.from; at < undo.to; at += sector_bytes_) {
      auto is_settled = settled[at / sector_bytes_ / kSectors][at / sector_bytes_ % kSectors];
      if (undo.durable || (torn ? random.chance(keep_write) : kept)) is_settled = true;
      if (is_settled) continue;
      undo.before.read(at, old);
      image_.write(at, old);
    }
  }
}

}  // namespace lull::sim
