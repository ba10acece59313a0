#include "tests/sim/model.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "tests/sim/verdict.h"

namespace lull::sim {
namespace {

using Sector = std::array<uint64_t, kSectorBytes / 8>;

Sector pattern(uint64_t write, uint64_t sector) {
  if (write == 0) return {};
  Sector words;
  for (size_t i = 0; i < words.size(); ++i) words[i] = (write << 32) | (sector << 8) | i;
  return words;
}

}  // namespace

uint64_t Model::value_of(std::span<const std::byte> bytes, uint64_t sector) {
  uint64_t first = 0;
  std::memcpy(&first, bytes.data(), sizeof(first));
  return std::memcmp(bytes.data(), pattern(first >> 32, sector).data(), kSectorBytes) == 0 ? first >> 32
                                                                                           : kGarbage;
}

uint64_t Model::begin_write(Range range, std::span<std::byte> data) {
  const uint64_t write = writes_.size();
  writes_.emplace_back();
  for (uint64_t i = 0; i < range.count; ++i) {
    history_[range.first + i].push_back({.write = write, .zero = data.empty()});
    if (!data.empty())
      std::memcpy(&data[i * kSectorBytes], pattern(write, range.first + i).data(), kSectorBytes);
  }
  return write;
}

void Model::answer_write(uint64_t write, bool fua) { writes_[write] = {.answered = now(), .durable = fua}; }

size_t Model::oldest_allowed(const std::vector<Version>& versions, uint64_t began) const {
  size_t oldest = versions.size() - 1;
  while (oldest > 0 && writes_[versions[oldest].write].answered > began) --oldest;
  return oldest;
}

size_t Model::find(uint64_t sector, uint64_t value, uint64_t began) const {
  const std::vector<Version>& versions = history_[sector];
  std::string allowed;
  for (size_t i = versions.size(); i-- > oldest_allowed(versions, began);) {
    if ((versions[i].zero ? 0 : versions[i].write) == value) return i;
  }
  for (size_t i = oldest_allowed(versions, began); i < versions.size(); ++i)
    allowed += fmt::format(" {}{}", versions[i].write, versions[i].zero ? "(zeros)" : "");
  const std::string found = value == kGarbage ? "garbage" : fmt::format("write {}", value);
  violation(fmt::format("the sector at {} reads as {}, but may only hold writes{}", sector * kSectorBytes,
                        value == 0 ? "zeros" : found, allowed));
}

void Model::check_read(Range range, std::span<const std::byte> data, uint64_t began, bool binding) {
  const auto is_old = [&](const Version& version) {
    return version.write == 0 || writes_[version.write].before_crash;
  };
  for (uint64_t sector = range.first; sector < range.first + range.count; ++sector) {
    std::vector<Version>& versions = history_[sector];
    const Version found =
        versions[find(sector, value_of(data.subspan((sector - range.first) * kSectorBytes), sector), began)];
    if (!binding || !is_old(found) || versions.size() == 1) continue;
    std::erase_if(versions, is_old);
    versions.insert(versions.begin(), found);
  }
}

void Model::check_hole(Range range) {
  for (uint64_t sector = range.first; sector < range.first + range.count; ++sector) find(sector, 0, clock_);
}

void Model::cut_off(Write& write, bool loses_unflushed) const {
  write.durable |= write.answered <= flushed_;
  write.before_crash = true;
  if (loses_unflushed && !write.durable) write.answered = UINT64_MAX;
}

void Model::doubt_trims() {
  for (const uint64_t trim : trims_) writes_[trim].answered = UINT64_MAX;
}

void Model::crash(bool loses_unflushed) {
  for (Write& write : writes_) cut_off(write, loses_unflushed);
  doubt_trims();
}

void Model::reopen(bool loses_unflushed) {
  for (Write& write : writes_) {
    if (write.failed || write.answered != UINT64_MAX) cut_off(write, loses_unflushed);
  }
  doubt_trims();
}

// A flush from now on has to cover what was answered before, so the server makes that durable at once.
void Model::restarted() {
  flushed_ = now();
  for (std::vector<Version>& versions : history_) {
    versions.erase(versions.begin(),
                   versions.begin() + static_cast<ptrdiff_t>(oldest_allowed(versions, clock_)));
  }
}

}  // namespace lull::sim
