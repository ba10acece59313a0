// A fingerprint of everything that a run did to its disks: when, where, which bytes and with what result.
// Two builds that print the same digest for a seed behaved alike, which is how a refactoring is checked.
#pragma once

#include <initializer_list>

#include "storage/format/codec.h"

namespace lull::sim {

class Digest {
 public:
  void add(Bytes bytes) { value_ = checksum(bytes, value_); }
  void add(std::initializer_list<uint64_t> words) { add(std::as_bytes(std::span(words))); }
  uint64_t value() const { return value_; }

 private:
  uint64_t value_ = 0;
};

}  // namespace lull::sim
