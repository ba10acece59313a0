#include "storage/format/sum_page.h"

#include <algorithm>

namespace lull {
namespace {

constexpr size_t kSectors = kPageBytes / kSectorBytes;

uint64_t seed_of(uint64_t disk_uuid, uint64_t page, size_t sector) {
  return disk_uuid + (page * kSectors) + sector;
}

}  // namespace

Sum sum_of(Bytes block) {
  const uint32_t crc = crc32c(block);
  return crc > kUnknownSum ? crc : crc + 2;
}

void encode_sum_page(const SumPage& sums, uint64_t disk_uuid, uint64_t number, std::span<std::byte> page) {
  for (size_t sector = 0; sector < kSectors; ++sector) {
    const std::span<std::byte> bytes = page.subspan(sector * kSectorBytes, kSectorBytes);
    for (size_t i = 0; i < kSumsPerSector; ++i)
      store_u32(sums[(sector * kSumsPerSector) + i], bytes.subspan(kSealBytes + (i * sizeof(Sum))));
    seal(bytes, seed_of(disk_uuid, number, sector));
  }
}

SumPage decode_sum_page(Bytes page, uint64_t disk_uuid, uint64_t number) {
  SumPage sums;
  sums.fill(kUnknownSum);
  for (size_t sector = 0; sector < kSectors && page.size() >= kPageBytes; ++sector) {
    const Bytes bytes = page.subspan(sector * kSectorBytes, kSectorBytes);
    if (!is_sealed(bytes, seed_of(disk_uuid, number, sector))) continue;
    for (size_t i = 0; i < kSumsPerSector; ++i) {
      sums[(sector * kSumsPerSector) + i] =
          std::max(kUnknownSum, load_u32(bytes.subspan(kSealBytes + (i * sizeof(Sum)))));
    }
  }
  return sums;
}

}  // namespace lull
