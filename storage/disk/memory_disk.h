// A sparse disk in memory that completes everything at once. For tests, and under emulation for replay,
// where it keeps labels and tables but stores nothing for hollow buffers.
#pragma once

#include <array>
#include <map>

#include "storage/disk/disk.h"

namespace lull {

class MemoryDisk final : public Disk {
 public:
  explicit MemoryDisk(DiskTraits traits) : traits_(traits) {}

  DiskTraits traits() const override { return traits_; }
  Task<Error> perform(const DiskOp& op) override;

  void read(DiskOffset offset, std::span<std::byte> out) const;
  void write(DiskOffset offset, std::span<const std::byte> in);
  void zero(DiskOffset offset, uint64_t length);

 private:
  DiskTraits traits_;
  std::map<uint64_t, std::array<std::byte, kPageBytes>> pages_;  // by page number; the rest is zeros
};

}  // namespace lull
