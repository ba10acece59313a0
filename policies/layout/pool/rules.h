// What the pool's settings mean for where copies may go.
#pragma once

#include <algorithm>
#include <cstdint>

namespace lull::pool {

enum class Placement : uint8_t {
  offload_aware,
  fill,
  // The three strategies of Kan, Kobayashi and Yokota.
  no_offload,
  random,
  avoid_host,
};

struct Rules {
  Placement placement = Placement::offload_aware;
  bool exchanges = false;

  bool one_copy_a_group() const {
    return placement == Placement::offload_aware || placement == Placement::fill;
  }
  bool offloads() const { return placement != Placement::no_offload; }

  // What is left of `slots` on a disk of `size_slots`. Two full disks cannot swap without spare slots.
  uint32_t less_spare(uint32_t slots, uint32_t size_slots) const {
    return slots - std::min(slots, exchanges ? std::max(size_slots / 64, 1U) : 0U);
  }
};

}  // namespace lull::pool
