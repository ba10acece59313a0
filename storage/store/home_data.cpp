#include "storage/store/home_data.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr int kReadAttempts = 4;  // before a block is given up

uint64_t bytes_in(const std::vector<Patch>& patches) {
  uint64_t bytes = 0;
  for (const Patch& patch : patches) bytes += patch.range.length();
  return bytes;
}

}  // namespace

Patch Patch::part(Range within) const {
  Patch part{.range = within};
  if (data) part.data = data->slice(within.from - range.from, within.length());
  return part;
}

Ranges apply_patches(std::span<const Patch> patches, uint64_t offset, const Buffer& out) {
  const uint64_t end = offset + out.size();
  Ranges covered;
  auto patch = std::ranges::upper_bound(patches, offset, {}, [](const Patch& each) { return each.range.to; });
  for (; patch != patches.end() && patch->range.from < end; ++patch) {
    const Patch part = patch->part({std::max(offset, patch->range.from), std::min(end, patch->range.to)});
    const Buffer target = out.slice(part.range.from - offset, part.range.length());
    if (part.data) {
      target.copy_from(*part.data);
    } else {
      target.clear();
    }
    covered.add(part.range);
  }
  return covered;
}

HomeData::HomeData(Runtime& runtime, Members& members, Table& table, Committer& committer, DataPath& data,
                   Sums& sums, Damage& damage)
    : runtime_(runtime),
      members_(members),
      table_(table),
      committer_(committer),
      data_(data),
      sums_(sums),
      damage_(damage),
      latches_(runtime.loop(), table),
      sum_of_zeros_(sum_of(Buffer::zeroed(geometry().block_bytes()).bytes())) {}

Task<Error> HomeData::read(CopyKey key, uint64_t offset, Buffer out, const IoStyle& style, Flaws* flaws) {
  const Range range{offset, offset + out.size()};
  if (!sums_.exist_on(table_.copy(key).disk)) {
    if (flaws != nullptr) flaws->unverified.add(range);
    return data_.read_home(key, offset, std::move(out), style);
  }
  if (geometry().blocks_around(range) != range) return read_part(key, offset, std::move(out), style, flaws);
  return read_blocks(key, table_.home(key), offset, std::move(out), style, flaws);
}

Task<Error> HomeData::read_cell(Home home, uint64_t offset, Buffer out, const IoStyle& style, Flaws& flaws) {
  return read_blocks(std::nullopt, home, offset, std::move(out), style, &flaws);
}

Task<Error> HomeData::write_cell(Home home, Patch patch, const IoStyle& style) {
  return write_blocks(std::nullopt, home, std::move(patch), style);
}

Task<Error> HomeData::read_part(CopyKey key, uint64_t offset, Buffer out, IoStyle style, Flaws* flaws) {
  const Range blocks = geometry().blocks_around({offset, offset + out.size()});
  Locks::Owner owner;
  Locks::Lock latch(latches_, owner, key, Piece::of(table_.extent_of(key), blocks), Access::shared);
  co_await latch;
  const Buffer whole = out.like(blocks.length());
  style.carried = nullptr;
  const Error error = co_await read_blocks(key, table_.home(key), blocks.from, whole, style, flaws);
  if (failed(error)) co_return error;
  out.copy_from(whole.slice(offset - blocks.from, out.size()));
  // Replay may have given the block up while this waited, and written zeros in it.
  const Ranges missing = table_.marks_on(Mark::missing, key, {offset, offset + out.size()});
  if (flaws != nullptr) flaws->bad.add(missing);
  co_return flaws != nullptr || missing.empty() ? Error::none : Error::corrupt;
}

Task<Error> HomeData::read_blocks(std::optional<CopyKey> key, Home home, uint64_t offset, Buffer out,
                                  IoStyle style, Flaws* flaws) {
  SumList sums(out.size() / geometry().block_bytes());
  Task<Error> reading =
      key ? data_.read_home(*key, offset, out, style) : data_.read_cell(home, offset, out, style);
  if (!sums_.get_cached(home, offset, sums)) co_await sums_.get(home, offset, sums, style);
  const Error error = co_await reading;
  if (failed(error) || out.is_hollow()) co_return error;
  if (!members_[home.disk].in_service()) co_return Error::io;
  co_return check(key, offset, out.bytes(), sums, style, flaws);
}

Error HomeData::check(std::optional<CopyKey> key, uint64_t offset, Bytes data, std::span<const Sum> sums,
                      const IoStyle& style, Flaws* flaws) {
  const uint64_t block_bytes = geometry().block_bytes();
  const ExtentId extent = key ? table_.extent_of(*key) : kNoExtent;
  const bool in_doubt = key && table_.sums_in_doubt(extent);
  Ranges wrong;
  Ranges unknown;
  for (size_t i = 0; i < sums.size(); ++i) {
    const uint64_t at = offset + (i * block_bytes);
    const Sum found = sum_of(data.subspan(i * block_bytes, block_bytes));
    if (found == sums[i] || planted(PlantedBug::skip_verify)) {
      if (style.carried != nullptr) (*style.carried)[at / block_bytes] = found;
      continue;
    }
    (sums[i] == kUnknownSum ? unknown : wrong).add({at, at + block_bytes});
    if (flaws != nullptr && (sums[i] == kUnknownSum || in_doubt)) flaws->found_sums.emplace_back(at, found);
  }
  if (wrong.empty() && unknown.empty()) return Error::none;

  if (key && !in_doubt) {
    const DiskId disk = table_.copy(*key).disk;
    damage_.note_wrong_bytes(disk, extent, wrong);
    if (!unknown.empty() && !table_.header().sealing) {
      damage_.note_unknown_sums(disk, extent, unknown);
      if (style.cause.from_client) damage_.suspect(extent, unknown);
    }
  }
  if (flaws == nullptr) return wrong.empty() ? Error::none : Error::corrupt;
  (in_doubt ? flaws->doubted : flaws->bad).add(wrong);
  flaws->unverified.add(unknown);
  return Error::none;
}

Task<bool> HomeData::rescue(CopyKey stale, CopyKey current, uint64_t offset, Buffer out, IoStyle style) {
  if (!sums_.exist_on(table_.copy(current).disk) || table_.sums_in_doubt(table_.extent_of(current)))
    co_return false;
  SumList wanted(1);
  co_await sums_.get(table_.home(current), offset, wanted, style);
  const Error error = co_await data_.read_home(stale, offset, out, style);
  co_return !failed(error) && sum_of(out.bytes()) == wanted[0];
}

Task<Error> HomeData::write(CopyKey key, Home home, uint64_t offset, Buffer data, const IoStyle& style) {
  if (!sums_.exist_on(home.disk)) return data_.write_home(key, home, offset, std::move(data), style);
  const Range range{offset, offset + data.size()};
  if (geometry().blocks_around(range) == range)
    return write_blocks(key, home, {range, std::move(data)}, style);
  ensure(home.disk == table_.copy(key).disk, "a copy moves in whole blocks");
  return write(key, {{range, std::move(data)}}, style);
}

Task<Error> HomeData::zero(CopyKey key, uint64_t granules, const Piece& range, const IoStyle& style) {
  std::vector<Patch> patches;
  geometry().for_each_run(granules, range.offset, range.length, [&](uint64_t offset, uint64_t length) {
    patches.push_back({.range = {offset, offset + length}});
  });
  return write(key, std::move(patches), style);
}

Task<Error> HomeData::write(CopyKey key, std::vector<Patch> patches, IoStyle style) {
  const Home home = table_.home(key);
  const uint64_t block_bytes = geometry().block_bytes();
  std::vector<Patch> whole;
  Blocks partial;
  for (Patch& patch : patches) {
    const Range inner = sums_.exist_on(home.disk) ? geometry().blocks_within(patch.range) : patch.range;
    for (const Range edge :
         {Range{patch.range.from, std::min(inner.from, patch.range.to)}, Range{inner.to, patch.range.to}}) {
      if (edge.from < edge.to) partial[round_down(edge.from, block_bytes)].push_back(patch.part(edge));
    }
    if (inner.length() > 0) whole.push_back(patch.part(inner));
  }

  Locks::Owner owner;
  std::optional<Locks::Lock> latch;
  std::map<uint64_t, Buffer> blocks;
  if (!partial.empty()) {
    const Range span{partial.begin()->first, partial.rbegin()->first + block_bytes};
    latch.emplace(latches_, owner, key, Piece::of(table_.extent_of(key), span), Access::exclusive);
    co_await *latch;
    std::vector<Task<Error>> reads;
    for (const auto& [offset, parts] : partial) {
      Buffer& block = blocks[offset] = runtime_.new_buffer(block_bytes);
      if (bytes_in(parts) < block_bytes) reads.push_back(read_to_patch(key, offset, block, style));
    }
    const Error error = co_await all(std::move(reads));
    if (failed(error)) co_return error;
  }
  for (const auto& [offset, block] : blocks) {
    apply_patches(partial[offset], offset, block);
    whole.push_back({{offset, offset + block_bytes}, block});
  }

  std::ranges::sort(whole, {}, [](const Patch& patch) { return patch.range.from; });
  std::vector<Task<Error>> writes;
  writes.reserve(whole.size());
  for (Patch& patch : whole) writes.push_back(write_blocks(key, home, std::move(patch), style));
  co_return co_await all(std::move(writes));
}

Task<Error> HomeData::read_to_patch(CopyKey key, uint64_t offset, Buffer& block, IoStyle style) {
  const ExtentId extent = table_.extent_of(key);
  const Ranges whole({offset, offset + block.size()});
  const Member& home = members_[table_.copy(key).disk];
  const bool is_all_missing = table_.marks_on(Mark::missing, key, whole.hull()) == whole;
  style.carried = nullptr;  // the sum of what is there now is not that of what will be written
  for (int attempt = 0; attempt < kReadAttempts && !is_all_missing; ++attempt) {
    Flaws flaws;
    const Error error = co_await read_blocks(key, table_.home(key), offset, block, style, &flaws);
    if (!failed(error) && (flaws.bad.empty() || planted(PlantedBug::patch_unverified))) co_return Error::none;
    if (!home.in_service()) co_return Error::io;
    style.uncached = true;
  }

  if (table_.copy(key).stale || runtime_.failed()) co_return Error::io;
  if (!is_all_missing) {
    if (!table_.can_add(Mark::missing, 1)) co_return Error::unreadable;
    table_.mark_copy(Mark::missing, key, whole);
    damage_.suspect(extent, whole);
  }
  block.clear();
  co_return co_await committer_.wait_for(table_.version_needed(extent));
}

// A write that fails may have changed any part of its range.
Task<Error> HomeData::write_blocks(std::optional<CopyKey> key, Home home, Patch patch, IoStyle style) {
  const Piece piece = Piece::of(key ? table_.extent_of(*key) : kNoExtent, patch.range);
  const uint64_t block_bytes = geometry().block_bytes();
  const bool has_sums = sums_.exist_on(home.disk);
  const Member::Use use(members_[home.disk]);
  Error error = Error::none;
  if (has_sums && !sums_.has_room()) error = co_await sums_.make_room(home.disk);
  if (failed(error)) co_return error;

  SumList sums(has_sums ? piece.length / block_bytes : 0, sum_of_zeros_);
  for (size_t i = 0; i < sums.size() && patch.data && !patch.data->is_hollow(); ++i) {
    sums[i] = style.carried != nullptr ? (*style.carried)[(piece.offset / block_bytes) + i] : kNoSum;
    if (sums[i] == kNoSum) sums[i] = sum_of(patch.data->bytes().subspan(i * block_bytes, block_bytes));
  }
  Task<Error> writing;
  if (!key) {
    writing = data_.write_cell(home, patch.range, patch.data, style);
  } else if (patch.data) {
    writing = data_.write_home(*key, home, piece.offset, *patch.data, style);
  } else {
    writing = data_.zero_home(*key, piece, style);
  }
  error = co_await writing;
  if (failed(error)) std::ranges::fill(sums, kUnknownSum);
  if (has_sums) sums_.set(home, piece.offset, sums);
  co_return error;
}

Task<> HomeData::seal(CopyKey key, const Flaws& flaws, IoStyle style) {
  const Home home = table_.home(key);
  const bool in_doubt = table_.sums_in_doubt(table_.extent_of(key));
  for (const auto& [offset, sum] : flaws.found_sums) {
    // Replay may have written the block since, and set its sum.
    SumList known(1, kUnknownSum);
    if (!in_doubt && !sums_.get_cached(home, offset, known)) co_await sums_.get(home, offset, known, style);
    if (known[0] == kUnknownSum) sums_.set(home, offset, std::span(&sum, 1));
  }
  if (!sums_.has_room()) co_await sums_.make_room(home.disk);
}

void HomeData::unseal(CopyKey key, const Ranges& ranges) {
  if (!sums_.exist_on(table_.copy(key).disk)) return;
  for (const Range range : ranges) {
    const Range blocks = geometry().blocks_within(range);
    sums_.set(table_.home(key), blocks.from,
              SumList(blocks.length() / geometry().block_bytes(), kUnknownSum));
  }
}

}  // namespace lull
