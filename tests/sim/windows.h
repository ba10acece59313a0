// Which parts of the volume the clients use. The model knows each sector, so it cannot cover terabytes. Its
// sectors are laid end to end over a few windows, and the rest of a large volume is only ever trimmed.
#pragma once

#include "storage/base/random.h"
#include "tests/sim/model.h"

namespace lull::sim {

class Windows {
 public:
  // One window on all of the volume.
  explicit Windows(uint64_t size_bytes = 0) : windows_{{.count = size_bytes / kSectorBytes}} {}
  // On the places where arithmetic goes wrong: both ends, 2^32 bytes, 2^32 sectors, and edges of extents.
  Windows(Random& random, uint64_t size_bytes, uint64_t extent_bytes);

  uint64_t sectors() const { return windows_.back().first + windows_.back().count; }
  VolumeOffset offset_of(uint64_t sector) const;
  uint64_t bytes_of(Model::Range range) const;  // with any gaps
  // Cuts a range short at the first gap that is longer than that.
  Model::Range clip(Model::Range range, uint64_t longest_gap_bytes = 0) const;

 private:
  struct Window {
    uint64_t first = 0;  // of the model's sectors
    uint64_t count = 0;
    VolumeOffset offset;
  };

  std::vector<Window>::const_iterator window_of(uint64_t sector) const;

  std::vector<Window> windows_;
};

}  // namespace lull::sim
