// The arithmetic of parity, on ISA-L. The first parity is the sum of a row's data in GF(2^8), which is XOR.
// The second weights the data of column c by 2^c, as RAID 6 does. Any m shares of a row follow from the rest.
#pragma once

#include <span>

#include "storage/base/buffer.h"
#include "storage/base/ranges.h"

namespace lull {

// One column's part of a range of a row. Ranges count from the start of the slot.
struct Share {
  uint32_t column = 0;
  size_t lane = 0;  // zero for data, or else which parity
  Buffer data;
  Ranges unknown;
  Ranges unverified;  // it was read, but has no checksum
};

// Adds a column's data to the parity of a lane. Adding it again takes it out.
void add_to_parity(size_t lane, uint32_t column, const Buffer& data, const Buffer& parity);

Ranges covered_more_than(size_t times, std::span<const Ranges> sets);

// Works out what is unknown, and what is unverified too where there is parity to spare. Every parity has a
// share, and data that has none is zeros. Gives the ranges in which too much is unknown.
Ranges solve(std::span<Share> shares, Range range);

}  // namespace lull
