#include "storage/redundancy/parity_code.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <array>
#include <set>
#include <vector>

#include "storage/base/error.h"
#include "storage/format/table_data.h"

namespace lull {
namespace {

uint8_t weight_of(size_t lane, uint32_t column) {
  uint8_t weight = 1;
  for (uint32_t i = 0; lane > 1 && i < column; ++i) weight = gf_mul(weight, 2);
  return weight;
}

void add_multiple(uint8_t factor, const Buffer& source, const Buffer& sum) {
  ensure(source.size() == sum.size(), "shares are of one size");
  if (source.is_hollow() || sum.is_hollow()) return;
  std::array<uint8_t, 32> tables{};
  ec_init_tables(1, 1, &factor, tables.data());
  auto* out = reinterpret_cast<uint8_t*>(sum.data());
  ec_encode_data_update(static_cast<int>(sum.size()), 1, 1, 0, tables.data(),
                        reinterpret_cast<uint8_t*>(source.data()), &out);
}

// Shares of a stretch in which each is wholly known or wholly wanted.
struct Stretch {
  std::vector<Share> known_data;
  std::vector<Share> known_parity;
  std::vector<Share> wanted_data;
  std::vector<Share> wanted_parity;
};

// Taking the known data out of a parity leaves an equation in the wanted data alone.
void solve_data(const Stretch& stretch) {
  const size_t count = stretch.wanted_data.size();
  if (count == 0) return;
  std::array<uint8_t, kMaxParities * kMaxParities> weights{};
  std::array<uint8_t, kMaxParities * kMaxParities> inverse{};
  for (size_t i = 0; i < count * count; ++i)
    weights[i] = weight_of(stretch.known_parity[i / count].lane, stretch.wanted_data[i % count].column);
  ensure(gf_invert_matrix(weights.data(), inverse.data(), static_cast<int>(count)) == 0,
         "columns have distinct weights");

  for (const Share& wanted : stretch.wanted_data) wanted.data.clear();
  for (size_t equation = 0; equation < count; ++equation) {
    const Share& parity = stretch.known_parity[equation];
    const Buffer rest = parity.data.like(parity.data.size());
    rest.copy_from(parity.data);
    for (const Share& known : stretch.known_data) add_to_parity(parity.lane, known.column, known.data, rest);
    for (size_t i = 0; i < count; ++i)
      add_multiple(inverse[(i * count) + equation], rest, stretch.wanted_data[i].data);
  }
}

void solve_parity(const Stretch& stretch) {
  for (const Share& parity : stretch.wanted_parity) {
    parity.data.clear();
    for (const std::vector<Share>* shares : {&stretch.known_data, &stretch.wanted_data}) {
      for (const Share& share : *shares) add_to_parity(parity.lane, share.column, share.data, parity.data);
    }
  }
}

}  // namespace

void add_to_parity(size_t lane, uint32_t column, const Buffer& data, const Buffer& parity) {
  add_multiple(weight_of(lane, column), data, parity);
}

Ranges covered_more_than(size_t times, std::span<const Ranges> sets) {
  std::vector<Ranges> more_than(times + 1);
  for (const Ranges& set : sets) {
    for (size_t i = times; i > 0; --i) more_than[i].add(more_than[i - 1].within(set));
    more_than[0].add(set);
  }
  return more_than[times];
}

Ranges solve(std::span<Share> shares, Range range) {
  const auto parities =
      static_cast<size_t>(std::ranges::count_if(shares, [](const Share& share) { return share.lane > 0; }));
  std::vector<Ranges> wanted;
  for (const Share& share : shares) wanted.push_back(share.unknown);
  Ranges unsolved = covered_more_than(parities, wanted);
  for (size_t i = 0; i < shares.size(); ++i) wanted[i].add(shares[i].unverified);
  const Ranges crowded = covered_more_than(parities, wanted);

  std::set<uint64_t> cuts{range.to};
  for (size_t i = 0; i < shares.size(); ++i) {
    wanted[i].remove(crowded.without(shares[i].unknown));
    for (const Range each : wanted[i]) cuts.insert({each.from, each.to});
  }

  uint64_t from = range.from;
  for (const uint64_t to : cuts) {
    const Range part{std::exchange(from, to), to};
    if (part.length() == 0 || unsolved.overlaps(part)) continue;
    Stretch stretch;
    for (size_t i = 0; i < shares.size(); ++i) {
      const Share& share = shares[i];
      std::vector<Share>& of_data = wanted[i].overlaps(part) ? stretch.wanted_data : stretch.known_data;
      std::vector<Share>& of_parity = wanted[i].overlaps(part) ? stretch.wanted_parity : stretch.known_parity;
      (share.lane == 0 ? of_data : of_parity)
          .push_back({share.column, share.lane, share.data.slice(part.from - range.from, part.length())});
    }
    solve_data(stretch);
    solve_parity(stretch);
  }
  return unsolved;
}

}  // namespace lull
