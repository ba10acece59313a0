// The checksums of the data at home on a disk, as its sum area holds them. See docs/format.md.
#pragma once

#include <array>

#include "storage/base/types.h"
#include "storage/format/codec.h"

namespace lull {

// A block's CRC32C, with room made for two special values.
using Sum = uint32_t;
constexpr Sum kNoSum = 0;       // in memory only: it has not been read or worked out
constexpr Sum kUnknownSum = 1;  // the block cannot be checked
Sum sum_of(Bytes block);

// Each sector is sealed on its own, since a power cut may tear a page.
constexpr size_t kSumsPerSector = (kSectorBytes - kSealBytes) / sizeof(Sum);
constexpr size_t kSumsPerPage = kSumsPerSector * (kPageBytes / kSectorBytes);
using SumPage = std::array<Sum, kSumsPerPage>;

constexpr uint64_t sum_area_bytes(uint64_t blocks) { return divide_up(blocks, kSumsPerPage) * kPageBytes; }

// `number` counts pages from the start of the area.
void encode_sum_page(const SumPage& sums, uint64_t disk_uuid, uint64_t number, std::span<std::byte> page);
// A sector that is damaged, was never written or belongs elsewhere gives unknown sums.
SumPage decode_sum_page(Bytes page, uint64_t disk_uuid, uint64_t number);

}  // namespace lull
