// Reads any bytes as a disk's signpost and two labels, with their checksums made right. A label that is
// accepted has its areas in order, and reads the same when it is written again.
#include <algorithm>
#include <array>

#include "storage/disk/memory_disk.h"
#include "storage/format/label_search.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  const DiskAreas areas{.size_bytes = kGiB,
                        .table = {kMiB + kPageBytes},
                        .table_bytes = kMiB,
                        .log = {8 * kMiB},
                        .log_bytes = kMiB,
                        .data = {16 * kMiB},
                        .first_label = {kMiB},
                        .last_label = {kGiB - kMiB - kPageBytes},
                        .sums = {9 * kMiB},
                        .sums_bytes = kMiB};
  const std::array places{DiskOffset(), areas.first_label, areas.last_label};
  std::array<std::array<std::byte, kLabelBytes>, 3> pages{};
  for (auto& page : pages) encode_label({.name = "a", .areas = areas}, page);
  for (size_t i = 0; i < std::min(size, 3 * kLabelBytes); ++i) pages[i % 3][i / 3] ^= std::byte{data[i]};
  MemoryDisk disk({.size_bytes = kGiB});
  for (size_t i = 0; i < pages.size(); ++i) {
    seal(pages[i], 0);
    disk.write(places[i], pages[i]);
  }

  const std::optional<Label> label = find_labels(reader_of(disk), kGiB).result().label;
  if (!label || !label->understood()) return 0;
  const DiskAreas& found = label->areas;
  ensure(found.first_label < found.table && found.table_part(1, 1) < found.log &&
             found.data <= found.last_label && found.last_label.bytes < found.size_bytes,
         "a label's areas are in order");
  encode_label(*label, pages[0]);
  encode_label(decode_label(pages[0]).value(), pages[1]);
  ensure(pages[0] == pages[1], "a label reads as it was written");
  return 0;
}
