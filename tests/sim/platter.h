// What a simulated disk holds, and which of it a power cut can take away.
#pragma once

#include <deque>
#include <span>
#include <vector>

#include "storage/base/random.h"

namespace lull::sim {

class Platter {
 public:
  Platter(uint64_t size_bytes, uint32_t sector_bytes);  // full of old data

  std::span<std::byte> bytes() { return bytes_; }  // changes made here are durable
  uint32_t sector_bytes() const { return sector_bytes_; }

  // The bytes for a write to change. It can be undone until a flush that began after `complete` ends.
  std::span<std::byte> begin_write(uint64_t offset, uint64_t length, uint64_t id);
  void complete(uint64_t id, uint64_t tick);
  void flush(uint64_t began_tick);
  bool has_unflushed() const { return !undo_.empty(); }

  // Keeps, drops or tears each unflushed write.
  void lose_power(Random& random);

 private:
  struct Undo {
    uint64_t id = 0;
    uint64_t offset = 0;
    std::vector<std::byte> before;
    uint64_t completed_tick = UINT64_MAX;
    bool durable = false;
  };

  uint32_t sector_bytes_;
  std::vector<std::byte> bytes_;
  std::deque<Undo> undo_;
};

}  // namespace lull::sim
