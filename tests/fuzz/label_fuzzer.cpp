// Reads any bytes as a disk's two labels, with their checksums made right. A label that is accepted has
// its areas in order, and reads the same when it is written again.
#include <algorithm>
#include <array>

#include "storage/base/error.h"
#include "storage/format/label.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  const DiskAreas areas{.size_bytes = kGiB,
                        .table = {kMiB},
                        .table_bytes = kMiB,
                        .log = {8 * kMiB},
                        .log_bytes = kMiB,
                        .data = {16 * kMiB}};
  std::array<std::array<std::byte, kLabelBytes>, 2> pages{};
  for (auto& page : pages) encode_label({.name = "a", .areas = areas}, page);
  for (size_t i = 0; i < std::min(size, 2 * kLabelBytes); ++i) pages[i % 2][i / 2] ^= std::byte{data[i]};
  for (auto& page : pages) seal(page, 0);

  ensure(compare_labels(pages[0], pages[1]) != LabelPair::same || decode_label(pages[1]),
         "like labels are whole");
  const std::optional<Label> label = choose_label(pages[0], pages[1], kGiB);
  if (!label || !label->understood()) return 0;
  ensure(
      label->areas.table_part(1, 1) < label->areas.log && label->areas.data.bytes < label->areas.size_bytes,
      "a label's areas are in order");
  encode_label(*label, pages[0]);
  encode_label(decode_label(pages[0]).value(), pages[1]);
  ensure(pages[0] == pages[1], "a label reads as it was written");
  return 0;
}
