// Gives a volume one more commit, with right checksums, and checks the volume. The input changes the bytes
// of a commit that restates the table, or of the pages around it.
#include "storage/volume/inspect.h"
#include "tests/fuzz/crashed_volume.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  if (size < 1 || size > 2 * kPageBytes) return 0;
  const bool has_parity = (data[0] & 48) == 48;
  const CrashedVolume& original =
      has_parity ? CrashedVolume::with_parity() : CrashedVolume::original((data[0] & 64) == 0 ? 2 : 1);
  TableData table = original.table.data;
  if (has_parity) {
    table.header.undo = {.nonce = 1, .journals = {{DiskId(0), kPageBytes, 1}, {}}, .rows = {{.data = 1}}};
    table.disks[0].erased = Ranges({kPageBytes, 2 * kPageBytes});
  }
  Encoder restated;
  encode_header(restated, table.header);
  for (DiskId disk; disk < table.disks.size(); ++disk) encode_disk(restated, disk, table.disks[disk]);
  encode_extent(restated, ExtentId(0), table);
  for (const Mark mark : {Mark::missing, Mark::behind, Mark::lost})
    encode_marks(restated, mark, Ranges({512, 1024}));
  encode_index_entry(restated, {.length = 512});

  const auto tamper = [&](std::span<std::byte> bytes) {
    for (size_t i = 1; i < size && i <= bytes.size(); ++i) bytes[i - 1] ^= std::byte{data[i]};
  };
  const bool in_entries = data[0] % 8 != 7;
  std::vector<std::byte> entries(restated.bytes().begin(), restated.bytes().end());
  entries.resize(data[0] < 128 ? entries.size() - kEncodedIndexEntryBytes
                               : std::max(entries.size(), size - 1));
  if (in_entries) tamper(entries);
  const Label& label = original.label;
  const Buffer pages =
      encode_pages(entries, original.table.version + 1, label.table_nonce, original.table_end_bytes);
  if (!in_entries) tamper(pages.bytes());
  seal(pages.bytes().first(kPageBytes), label.table_nonce);

  const std::vector<FoundDisk> disks = original.disks();
  for (unsigned twin = 0; twin < 2; ++twin) {
    CrashedVolume::memory(disks[0]).write(
        label.areas.table_part(label.table_half, twin) + original.table_end_bytes, pages.bytes());
  }
  infer_label(reader_of(*disks[0].disk), label.areas.size_bytes, "a").result();
  Loop loop;
  const Inspection inspection = loop.run(inspect_volume(CrashedVolume::environment(loop), {}, disks));
  ensure(inspection.can_serve != inspection.refusal.has_value(), "a check gives a verdict");
  return 0;
}
