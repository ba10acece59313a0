#include "storage/io/allocation.h"

#include "storage/table/content.h"

namespace lull {
namespace {

constexpr size_t kMostPieces = 65536;  // a few milliseconds, during which nothing else is served

}  // namespace

std::vector<Allocation> find_allocation(const Table& table, const LogIndex& index,
                                        const Redundancy& redundancy, VolumeOffset offset, uint64_t length,
                                        size_t max_runs) {
  const Geometry& geometry = table.geometry();
  std::vector<Allocation> runs;
  const auto add = [&](uint64_t bytes, bool hole) {
    if (bytes == 0) return;
    if (runs.empty() || runs.back().hole != hole) runs.push_back({.hole = hole});
    runs.back().length += bytes;
  };
  uint64_t done = 0;
  for (size_t pieces = 0; done < length && runs.size() <= max_runs && pieces < kMostPieces; ++pieces) {
    const Piece piece = geometry.piece_at(offset + done, length - done);
    uint64_t granules = 0;
    if (table.placed(piece.extent)) {
      const CopyKeys keys = redundancy.sources(piece.extent);
      for (const CopyKey key : keys) granules |= content_granules(table, index, key);
      if (keys.empty() || table.unsynced(piece.extent)) granules = kAllGranules;
    }
    uint64_t at = piece.offset;
    geometry.for_each_run(granules, piece.offset, piece.length, [&](uint64_t from, uint64_t bytes) {
      add(from - at, true);
      add(bytes, false);
      at = from + bytes;
    });
    add(piece.end() - at, true);
    done += piece.length;
  }
  if (runs.size() > max_runs) runs.resize(max_runs);
  return runs;
}

}  // namespace lull
