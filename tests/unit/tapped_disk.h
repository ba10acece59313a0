// A memory disk that notes each operation, and fails when it is told to.
#pragma once

#include <algorithm>

#include "storage/disk/memory_disk.h"
#include "storage/format/label_search.h"

namespace lull {

struct TappedDisk final : Disk {
  explicit TappedDisk(uint64_t size_bytes, bool zeroes_fast = true)
      : memory({.size_bytes = size_bytes, .zeroes_fast = zeroes_fast}) {}

  DiskTraits traits() const override {
    DiskTraits traits = memory.traits();
    traits.size_bytes -= hidden_bytes;
    return traits;
  }
  Task<Error> perform(const DiskOp& op) override {
    seen.push_back({.kind = op.kind, .offset = op.offset, .length = op.length});
    if (op.kind == DiskOp::Kind::write && writes_to_fail > 0) {
      --writes_to_fail;
      co_return Error::io;
    }
    if (full && op.kind == DiskOp::Kind::write) co_return Error::no_space;
    if (dead || (fails_flush && op.kind == DiskOp::Kind::flush)) co_return Error::io;
    if (operations_left && *operations_left == 0) co_return Error::lost;
    if (operations_left) --*operations_left;
    const Range range{op.offset.bytes, op.offset.bytes + op.length};
    if (range.to > traits().size_bytes) co_return Error::io;
    if (op.kind == DiskOp::Kind::read && unreadable.overlaps(range)) co_return Error::io;
    unreadable.remove(range);
    co_return co_await memory.perform(op);
  }
  size_t count(DiskOp::Kind kind) const {
    return static_cast<size_t>(std::ranges::count(seen, kind, &DiskOp::kind));
  }
  uint64_t bytes(DiskOp::Kind kind) const {
    uint64_t sum = 0;
    for (const DiskOp& op : seen) sum += op.kind == kind ? op.length : 0;
    return sum;
  }

  MemoryDisk memory;
  std::vector<DiskOp> seen;
  Ranges unreadable;  // until it is written
  uint64_t hidden_bytes = 0;
  std::shared_ptr<size_t> operations_left;  // before a power cut, for all the disks that share it
  size_t writes_to_fail = 0;
  bool full = false;
  bool dead = false;
  bool fails_flush = false;
  bool absent = false;
};

inline Label label_of(TappedDisk& disk) {
  return find_labels(reader_of(disk.memory), disk.memory.traits().size_bytes).result().label.value();
}

inline void flip(TappedDisk& disk, DiskOffset offset) {
  std::array<std::byte, 1> byte{};
  disk.memory.read(offset, byte);
  byte[0] ^= std::byte{1};
  disk.memory.write(offset, byte);
}

}  // namespace lull
