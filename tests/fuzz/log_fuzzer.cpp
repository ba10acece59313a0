// Puts any bytes into a log as batches, with right positions and checksums. The volume must then be
// refused, or start, read all through and replay.
#include "tests/fuzz/crashed_volume.h"

namespace lull {
namespace {

constexpr size_t kInputBytes = 256;  // for each batch
constexpr size_t kHeaderBytes = 64;

// The input changes a batch with one sound record.
void write_batch(MemoryDisk& disk, const TableData& table, uint64_t number, Bytes input) {
  const DiskEntry& entry = table.disks[0];
  const LogFormat format = log_format(table.header, entry);
  const BatchHeader header{.position = entry.log_tail + (number * kPageBytes),
                           .nonce = entry.log_nonce,
                           .sequence = number + 9,
                           .bytes = kPageBytes,
                           .records = 1};
  Record record{.extent = ExtentId(1), .length = 512, .homes = {{DiskId(0), 1}, {DiskId(1), 1}}};
  const Buffer data = Buffer::zeroed(512);
  const Buffer batch = Buffer::allocate(kPageBytes);
  encode_batch(format, header, std::span(&record, 1), std::span(&data, 1), batch);
  constexpr size_t kFirstChanged = 24;  // past the seal, the position and the nonce
  for (size_t i = 0; i < input.size(); ++i) batch.data()[kFirstChanged + i] ^= input[i];
  constexpr size_t kListBytes = 34;
  const Bytes checked = format.has_sums() ? batch.bytes().subspan(sums_of({0, kPageBytes}).to, kListBytes)
                                          : batch.bytes().subspan(kHeaderBytes);
  Encoder().u64(checksum(checked, entry.uuid)).copy_to(batch.bytes().subspan(kHeaderBytes - 8));
  seal(batch.bytes().first(kHeaderBytes), entry.uuid);
  disk.write(entry.areas.log + (header.position % entry.areas.log_bytes), batch.bytes());
}

}  // namespace
}  // namespace lull

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  const CrashedVolume& original = CrashedVolume::original(size % 2 == 0 ? 2 : 1);
  const std::vector<FoundDisk> disks = original.disks();
  Bytes input = std::as_bytes(std::span(data, size));
  for (uint64_t number = 1; !input.empty() && number < 8; ++number) {
    const Bytes part = input.first(std::min(input.size(), kInputBytes));
    write_batch(CrashedVolume::memory(disks[0]), original.table.data, number, part);
    input = input.subspan(part.size());
  }

  Loop loop;
  std::unique_ptr<Volume> volume;
  try {
    volume = loop.run(Volume::open(CrashedVolume::environment(loop), {}, disks));
  } catch (const Refusal&) {
    return 0;
  }
  Request read{.length = volume->size_bytes(), .data = Buffer::allocate(volume->size_bytes())};
  ensure(!failed(loop.run(volume->perform(read))), "a volume that starts can be read");
  Admin(*volume).drain();
  loop.run_until(loop.now() + std::chrono::seconds(1));
  loop.run(volume->close());
  return 0;
}
