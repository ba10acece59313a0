#include "storage/store/copy_reader.h"

#include <algorithm>

#include "storage/table/content.h"

namespace lull {

Homes CopyReader::disks_to_read(CopyKey key, const Piece& piece) const {
  Homes disks;
  const auto add = [&](DiskId disk) {
    if (std::ranges::count(disks, disk) == 0) disks.push_back(disk);
  };
  for_each_place(
      table_, index_, key, piece, [&](uint64_t, uint64_t) { add(table_.copy(key).disk); },
      [&](const IndexEntry& entry) { add(entry.host()); });
  return disks;
}

Task<Error> CopyReader::read(CopyKey key, Piece piece, Buffer out, const IoStyle& style) {
  ensure(!table_.copy(key).stale, "a stale copy is never read");
  if (!is_filled(table_, key, piece) || index_.overlaps(key, piece.offset, piece.length))
    return read_in_parts(key, piece, std::move(out), style);
  return data_.read_home(key, piece.offset, std::move(out), style);
}

Task<Error> CopyReader::read_in_parts(CopyKey key, Piece piece, Buffer out, IoStyle style) {
  const InFlight::Ticket ticket(logs_.readers());
  std::vector<Task<Error>> reads;
  uint64_t done = piece.offset;
  const auto next_part = [&](uint64_t offset, uint64_t length) {
    out.slice(done - piece.offset, offset - done).clear();
    done = offset + length;
    return out.slice(offset - piece.offset, length);
  };
  for_each_place(
      table_, index_, key, piece,
      [&](uint64_t offset, uint64_t length) {
        reads.push_back(data_.read_home(key, offset, next_part(offset, length), style));
      },
      [&](const IndexEntry& entry) {
        reads.push_back(data_.read_log(entry.host(), logs_[entry.host()].data_position(entry),
                                       next_part(entry.offset(), entry.length), style));
      });
  next_part(piece.end(), 0);
  co_return co_await all(std::move(reads));
}

Task<Error> CopyReader::read_any(CopyKeys sources, Piece piece, Buffer out, IoStyle style, CopySet& bad) {
  const bool smallest = piece.length <= kPageBytes;
  bool worth_retrying = false;
  for (int attempt = 0; attempt < (smallest ? 2 : 1); ++attempt) {
    for (const CopyKey key : sources) {
      // A copy that may lack answered writes gives only the pages that the others cannot.
      if (!redundancy_.usable(key) || (attempt == 0 && redundancy_.may_be_behind(key, sources.front())))
        continue;
      const Error error = co_await read(key, piece, out, style);
      if (!failed(error)) co_return Error::none;
      bad.add(key);
      worth_retrying |= redundancy_.usable(key);
    }
  }
  if (smallest || !worth_retrying) co_return Error::io;

  const uint64_t half = round_up(piece.length / 2, kPageBytes);
  const Piece front{piece.extent, piece.offset, half};
  const Piece back{piece.extent, piece.offset + half, piece.length - half};
  const Error error = co_await read_any(sources, front, out.slice(0, half), style, bad);
  if (failed(error)) co_return error;
  co_return co_await read_any(sources, back, out.slice(half, back.length), style, bad);
}

}  // namespace lull
