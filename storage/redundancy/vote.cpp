#include "storage/redundancy/vote.h"

#include <algorithm>
#include <cstring>
#include <set>

#include "storage/base/types.h"

namespace lull {
namespace {

// So that between two cuts, each ballot is of one quality.
std::set<uint64_t> find_cuts(std::span<const Ballot> ballots, Range range) {
  std::set<uint64_t> cuts{range.to};
  for (uint64_t at = round_up(range.from + 1, kPageBytes); at < range.to; at += kPageBytes) cuts.insert(at);
  for (const Ballot& ballot : ballots) {
    for (const Ranges* ranges : {&ballot.bad, &ballot.unverified}) {
      for (const Range each : *ranges) cuts.insert({each.from, each.to});
    }
  }
  cuts.erase(range.from);
  return cuts;
}

bool agree(const Ballot& first, const Ballot& second, uint64_t at, uint64_t length) {
  return &first == &second || first.data.is_hollow() ||
         std::memcmp(first.data.data() + at, second.data.data() + at, length) == 0;
}

void vote_on_cell(std::span<const Ballot> ballots, Range cell, uint64_t at, Verdict& verdict) {
  std::vector<const Ballot*> voters;
  for (const Ballot& ballot : ballots) {
    if (!ballot.bad.overlaps(cell)) voters.push_back(&ballot);
  }
  if (voters.empty()) return verdict.lost.add(cell);
  const auto is_unverified = [&](const Ballot* ballot) { return ballot->unverified.overlaps(cell); };
  if (!std::ranges::all_of(voters, is_unverified)) std::erase_if(voters, is_unverified);

  const auto same = [&](const Ballot* first, const Ballot* second) {
    return agree(*first, *second, at, cell.length());
  };
  const auto votes = [&](const Ballot* ballot) {
    return std::ranges::count_if(voters, [&](const Ballot* other) { return same(ballot, other); });
  };
  const Ballot* winner = *std::ranges::max_element(voters, {}, votes);
  const auto is_rival = [&](const Ballot* other) {
    return !same(winner, other) && votes(other) == votes(winner);
  };
  if (std::ranges::any_of(voters, is_rival)) return verdict.differing.add(cell);

  verdict.data.slice(at, cell.length()).copy_from(winner->data.slice(at, cell.length()));
  for (size_t i = 0; i < ballots.size(); ++i) {
    if (ballots[i].bad.overlaps(cell) || !same(&ballots[i], winner)) verdict.wrong[i].add(cell);
  }
}

}  // namespace

Verdict vote(std::span<const Ballot> ballots, Range range) {
  Verdict verdict{.data = ballots.front().data, .wrong = std::vector<Ranges>(ballots.size())};
  const auto is_sound = [&](const Ballot& ballot) {
    return ballot.bad.empty() && agree(ballots.front(), ballot, 0, range.length());
  };
  if (std::ranges::all_of(ballots, is_sound)) return verdict;

  verdict.data = verdict.data.like(range.length());
  uint64_t from = range.from;
  for (const uint64_t to : find_cuts(ballots, range)) {
    vote_on_cell(ballots, {from, to}, from - range.from, verdict);
    from = to;
  }
  return verdict;
}

}  // namespace lull
