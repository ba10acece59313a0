// A small mirror as a crash left it, with records in its logs, for fuzzers to tamper with.
#pragma once

#include "policies/registry.h"
#include "storage/base/loop.h"
#include "storage/disk/memory_disk.h"
#include "storage/format/label_search.h"
#include "storage/volume/admin.h"

namespace lull {

struct CrashedVolume {
  static const CrashedVolume& original(uint32_t format) {
    static const std::array volumes{CrashedVolume(1), CrashedVolume(2)};
    return volumes.at(format - 1);
  }

  static const CrashedVolume& with_parity() {
    static const CrashedVolume volume(2, "parity");
    return volume;
  }

  // Each call gives new copies of the disks.
  std::vector<FoundDisk> disks() const {
    std::vector<FoundDisk> found;
    for (const MemoryDisk& image : images) {
      const std::string name = found.empty() ? "a" : "b";
      found.push_back({.settings = {.name = name, .log_bytes = kMinLogBytes, .model = *builtin_model("ssd")},
                       .disk = std::make_shared<MemoryDisk>(image)});
    }
    return found;
  }
  static MemoryDisk& memory(const FoundDisk& disk) { return static_cast<MemoryDisk&>(*disk.disk); }
  static Environment environment(Loop& loop) { return {.loop = &loop, .registry = &builtin_policies()}; }

  std::vector<MemoryDisk> images{2, MemoryDisk({.size_bytes = 512 * kKiB, .zeroes_fast = true})};
  Label label;  // of the first disk
  StoredTable table;
  uint64_t table_end_bytes = 0;

 private:
  explicit CrashedVolume(uint32_t format, const char* layout = "mirror") {
    Loop loop;
    const std::vector<FoundDisk> live = disks();
    loop.run(create_volume(environment(loop),
                           {.extent_bytes = kMinExtentBytes, .layout = {.name = layout}, .format = format},
                           live));
    const std::unique_ptr<Volume> volume = loop.run(Volume::open(environment(loop), {}, live));
    for (const char* disk : {"a", "b"}) Admin(*volume).pin_mode(disk, Mode::log);
    Request write{.kind = Request::Kind::write, .length = 512, .data = Buffer::zeroed(512)};
    ensure(!failed(loop.run(volume->perform(write))), "the volume works");
    images = {memory(live[0]), memory(live[1])};
    loop.run(volume->close());

    std::array<std::byte, kPageBytes> page{};
    label = find_labels(reader_of(images[0]), images[0].traits().size_bytes).result().label.value();
    TableParser parser(label);
    for (;; table_end_bytes += kPageBytes) {
      images[0].read(label.areas.table_part(label.table_half, 0) + table_end_bytes, page);
      if (!is_sealed(page, label.table_nonce)) break;
      parser.feed(page, page);
    }
    table = parser.finish().value();
  }
};

}  // namespace lull
