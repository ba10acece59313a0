// What a simulated disk holds, and which of it a power cut can take away. It takes memory only for what has
// been written, so it can have terabytes.
#pragma once

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "storage/base/random.h"
#include "storage/base/types.h"

namespace lull::sim {

// Bytes that start as old data. A copy shares memory with the original until either is changed.
class Image {
 public:
  void read(uint64_t offset, std::span<std::byte> out) const;
  void write(uint64_t offset, std::span<const std::byte> in);
  void fill(uint64_t offset, uint64_t length, std::byte value);
  void scramble(uint64_t offset, uint64_t length);  // what has never been written is garbage already

  Image part(uint64_t offset, uint64_t length) const;  // the same in that range at least
  uint64_t pick_written(Random& random) const;         // an offset near something that was written

 private:
  static constexpr uint64_t kChunkBytes = 32 * kKiB;
  using Chunk = std::array<std::byte, kChunkBytes>;

  static const std::shared_ptr<Chunk>& chunk_of(std::byte value);
  std::span<std::byte> edit(uint64_t offset, uint64_t length);  // up to the end of a chunk

  std::map<uint64_t, std::shared_ptr<Chunk>> chunks_;
};

class Platter {
 public:
  Platter(uint64_t size_bytes, uint32_t sector_bytes)
      : size_bytes_(size_bytes), sector_bytes_(sector_bytes) {}

  uint64_t size_bytes() const { return size_bytes_; }
  uint32_t sector_bytes() const { return sector_bytes_; }
  Image& image() {
    return image_;
  }  // changes made here are durable, but for the range of a write that begins

  // What is then changed in the range can be undone, until a flush that began after `complete` ends.
  void begin_write(uint64_t offset, uint64_t length, uint64_t id);
  void complete(uint64_t id, uint64_t tick);
  void flush(uint64_t began_tick);
  bool has_unflushed() const { return !undo_.empty(); }

  // Keeps, drops or tears each unflushed write.
  void lose_power(Random& random);

 private:
  struct Undo {
    uint64_t id = 0;
    uint64_t from = 0;  // whole sectors
    uint64_t to = 0;
    Image before;
    uint64_t completed_tick = UINT64_MAX;
    bool durable = false;
  };

  uint64_t size_bytes_;
  uint32_t sector_bytes_;
  Image image_;
  std::deque<Undo> undo_;
};

}  // namespace lull::sim
