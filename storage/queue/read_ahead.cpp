#include "storage/queue/read_ahead.h"

#include <algorithm>

namespace lull {
namespace {

constexpr uint64_t kPieceBytes = kMiB;
constexpr uint64_t kLeastBytes = 64 * kKiB;
constexpr uint64_t kKeptBehindBytes = 4 * kMiB;
constexpr uint64_t kPassedBytes = 16 * kMiB;  // what lies farther behind is another stream's
// Younger pieces are never evicted: under pressure streams read less ahead, and do not rob each other.
constexpr Duration kStaleAfter = std::chrono::seconds(2);

}  // namespace

void ReadAhead::extend(DiskOp& read, uint64_t bytes, bool hollow, Time now) {
  if (budget_ == nullptr || bytes == 0) return;
  bytes = affordable_bytes(bytes, now);
  DiskOffset at = read.offset + read.length;
  DiskOffset end = at + bytes;
  if (const auto next = pieces_.upper_bound(at); next != pieces_.end())
    end = std::min(end, next->second.start);

  while (at < end) {
    const uint64_t length = std::min(kPieceBytes, end - at);
    const Buffer data = hollow ? Buffer::hollow(length) : Buffer::allocate(length);
    if (pieces_.empty()) budget_->holders.push_back(this);
    pieces_.emplace(at + data.size(), Piece{.start = at, .data = data, .read_at = now});
    budget_->free_bytes -= data.size();
    read.data.push_back(data);
    read.length += data.size();
    at = at + data.size();
  }
}

// Half of what is free at most, so that the streams that come later get some too.
uint64_t ReadAhead::affordable_bytes(uint64_t wanted, Time now) {
  if (budget_->free_bytes / 2 < wanted) {
    const std::vector<ReadAhead*> holders = budget_->holders;
    for (ReadAhead* holder : holders) holder->drop_older_than(now - kStaleAfter);
  }
  return std::min(wanted, round_down(budget_->free_bytes / 2, kLeastBytes));
}

void ReadAhead::filled() {
  for (auto& [end, piece] : pieces_) piece.filled = true;
}

bool ReadAhead::is_filling(DiskOffset offset) const {
  const auto piece = pieces_.upper_bound(offset);
  return piece != pieces_.end() && piece->second.start <= offset && !piece->second.filled;
}

uint64_t ReadAhead::held_bytes(DiskOffset offset, uint64_t length) const {
  DiskOffset at = offset;
  for (auto piece = pieces_.upper_bound(offset); piece != pieces_.end() && at - offset < length; ++piece) {
    if (piece->second.start > at || !piece->second.filled) break;
    at = piece->first;
  }
  return std::min(length, at - offset);
}

void ReadAhead::take(DiskOffset offset, const Buffer& out) {
  drop_passed(offset);
  auto entry = pieces_.upper_bound(offset);
  for (uint64_t done = 0; done < out.size();) {
    Piece& piece = entry->second;
    const uint64_t count = std::min(out.size() - done, entry->first - (offset + done));
    out.slice(done, count).copy_from(piece.data.slice(offset + done - piece.start, count));
    done += count;
    piece.taken_bytes += count;
    entry = piece.taken_bytes >= piece.data.size() ? drop(entry) : std::next(entry);
  }
}

// A stream that skips bytes uses no piece up. The nearest ones stay, for requests that come out of order.
void ReadAhead::drop_passed(DiskOffset offset) {
  auto piece = pieces_.upper_bound({offset.bytes - std::min(offset.bytes, kPassedBytes)});
  while (piece != pieces_.end() && piece->first + kKeptBehindBytes <= offset) piece = drop(piece);
}

void ReadAhead::invalidate(DiskOffset offset, uint64_t length) {
  auto piece = pieces_.upper_bound(offset);
  while (piece != pieces_.end() && piece->second.start < offset + length) piece = drop(piece);
}

void ReadAhead::clear() { drop_older_than(kNever); }

void ReadAhead::drop_older_than(Time time) {
  for (auto piece = pieces_.begin(); piece != pieces_.end();) {
    piece = piece->second.read_at < time ? drop(piece) : std::next(piece);
  }
}

ReadAhead::Pieces::iterator ReadAhead::drop(Pieces::iterator piece) {
  budget_->free_bytes += piece->second.data.size();
  if (pieces_.size() == 1) std::erase(budget_->holders, this);
  return pieces_.erase(piece);
}

}  // namespace lull
