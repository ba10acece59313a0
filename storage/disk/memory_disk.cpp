#include "storage/disk/memory_disk.h"

#include <algorithm>
#include <cstring>

namespace lull {

Task<Error> MemoryDisk::perform(const DiskOp& op) {
  ensure(op.offset.bytes + op.length <= traits_.size_bytes, "an operation lies inside its disk");
  if (op.kind == DiskOp::Kind::zero || op.kind == DiskOp::Kind::discard) zero(op.offset, op.length);
  DiskOffset at = op.offset;
  for (const Buffer& buffer : op.data) {
    if (op.kind == DiskOp::Kind::read) {
      read(at, buffer.bytes());
    } else {
      write(at, buffer.bytes());
    }
    at = at + buffer.size();
  }
  co_return Error::none;
}

void MemoryDisk::read(DiskOffset offset, std::span<std::byte> out) const {
  for (uint64_t at = offset.bytes; !out.empty();) {
    const size_t count = std::min(out.size(), kPageBytes - (at % kPageBytes));
    if (const auto page = pages_.find(at / kPageBytes); page != pages_.end()) {
      std::memcpy(out.data(), &page->second[at % kPageBytes], count);
    } else {
      std::memset(out.data(), 0, count);
    }
    at += count;
    out = out.subspan(count);
  }
}

void MemoryDisk::write(DiskOffset offset, std::span<const std::byte> in) {
  for (uint64_t at = offset.bytes; !in.empty();) {
    const size_t count = std::min(in.size(), kPageBytes - (at % kPageBytes));
    std::memcpy(&pages_[at / kPageBytes][at % kPageBytes], in.data(), count);
    at += count;
    in = in.subspan(count);
  }
}

void MemoryDisk::zero(DiskOffset offset, uint64_t length) {
  const uint64_t end = offset.bytes + length;
  auto page = pages_.lower_bound(offset.bytes / kPageBytes);
  while (page != pages_.end() && page->first * kPageBytes < end) {
    const uint64_t start = page->first * kPageBytes;
    const uint64_t from = std::max(start, offset.bytes) - start;
    const uint64_t to = std::min(start + kPageBytes, end) - start;
    if (to - from == kPageBytes) {
      page = pages_.erase(page);
    } else {
      std::memset(&(page++)->second[from], 0, to - from);
    }
  }
}

}  // namespace lull
