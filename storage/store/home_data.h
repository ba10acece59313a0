// The data at home, with its checksums: every read is checked, and every write sets the sums of its blocks.
//
// The caller holds a lock or a claim on the range. For a write to a current copy's filled granules, it has
// also made sure that the extent is durably dirty. A block that a write covers only in part is read and
// checked first. If that fails, the table durably says that the block is missing from this copy before the
// write goes on, so wrong bytes never get a sum that vouches for them.
#pragma once

#include "storage/store/damage.h"
#include "storage/store/sums.h"
#include "storage/table/committer.h"

namespace lull {

// What a read could not vouch for, by offset in the extent.
struct Flaws {
  Ranges bad;         // unreadable, missing, or not as its checksum says
  Ranges doubted;     // not as its checksum says, but that may be older than the data
  Ranges unverified;  // it has no checksum
  std::vector<std::pair<uint64_t, Sum>> found_sums;  // of the blocks that are doubted or unverified
};

struct Patch {
  Range range;
  std::optional<Buffer> data;  // none for zeros

  Patch part(Range within) const;
};

// Onto a buffer that begins at `offset`. The patches are in order. Gives what they cover of it.
Ranges apply_patches(std::span<const Patch> patches, uint64_t offset, const Buffer& out);

class HomeData {
 public:
  HomeData(Runtime& runtime, Members& members, Table& table, Committer& committer, DataPath& data, Sums& sums,
           Damage& damage);

  // With `flaws`, blocks that do not match are noted there. Without, they give Error::corrupt.
  Task<Error> read(CopyKey key, uint64_t offset, Buffer out, const IoStyle& style, Flaws* flaws = nullptr);
  // Reads a block of a stale copy. True if it is what `current`, which cannot be read there, should hold.
  Task<bool> rescue(CopyKey stale, CopyKey current, uint64_t offset, Buffer out, IoStyle style);

  // `home` is the copy's own, or a slot reserved for it to move to, which is written in whole blocks.
  Task<Error> write(CopyKey key, Home home, uint64_t offset, Buffer data, const IoStyle& style);
  Task<Error> write(CopyKey key, std::vector<Patch> patches, IoStyle style);  // in order, and not overlapping
  // The part of the range that lies in the granules given.
  Task<Error> zero(CopyKey key, uint64_t granules, const Piece& range, const IoStyle& style);

  // Whole blocks of a slot, in a volume with parity.
  Task<Error> read_cell(Home home, uint64_t offset, Buffer out, const IoStyle& style, Flaws& flaws);
  Task<Error> write_cell(Home home, Patch patch, const IoStyle& style);

  // Takes the blocks that a read found as right, where they have no sum or the extent's sums are in doubt.
  Task<> seal(CopyKey key, const Flaws& flaws, IoStyle style);
  void unseal(CopyKey key, const Ranges& ranges);  // the whole blocks in them

 private:
  using Blocks = std::map<uint64_t, std::vector<Patch>>;  // the patches to each block that they cover in part

  const Geometry& geometry() const { return table_.geometry(); }
  Task<Error> read_blocks(std::optional<CopyKey> key, Home home, uint64_t offset, Buffer out, IoStyle style,
                          Flaws* flaws);
  Task<Error> read_part(CopyKey key, uint64_t offset, Buffer out, IoStyle style, Flaws* flaws);
  Error check(std::optional<CopyKey> key, uint64_t offset, Bytes data, std::span<const Sum> sums,
              const IoStyle& style, Flaws* flaws);
  Task<Error> write_blocks(std::optional<CopyKey> key, Home home, Patch patch, IoStyle style);
  Task<Error> read_to_patch(CopyKey key, uint64_t offset, Buffer& block, IoStyle style);

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  Committer& committer_;
  DataPath& data_;
  Sums& sums_;
  Damage& damage_;
  // Replay takes no locks, and may write part of a block while a client reads the rest. These keep them
  // apart. Whoever holds one waits for nothing but disks.
  Locks latches_;
  Sum sum_of_zeros_;
};

}  // namespace lull
