// Reads any bytes as a page of sums. Every sum that comes of it is one that may be compared, and reads the
// same when it is written again.
#include <algorithm>

#include "storage/base/error.h"
#include "storage/format/sum_page.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  constexpr uint64_t kDisk = 7;
  std::array<std::byte, kPageBytes> page{};
  std::ranges::copy(std::as_bytes(std::span(data, std::min(size, page.size()))), page.begin());
  for (size_t sector = 0; sector < page.size() / kSectorBytes; ++sector) {
    const std::span<std::byte> bytes = std::span(page).subspan(sector * kSectorBytes, kSectorBytes);
    if (bytes[0] == std::byte{0}) seal(bytes, kDisk + sector);
  }

  const SumPage sums = decode_sum_page(page, kDisk, 0);
  ensure(std::ranges::count(sums, kNoSum) == 0, "a page that has been read has every sum");
  encode_sum_page(sums, kDisk, 0, page);
  ensure(decode_sum_page(page, kDisk, 0) == sums, "sums read as they were written");
  return 0;
}
