#include "server/nbd/budget.h"

#include <bit>
#include <optional>

namespace lull::nbd {
namespace {

constexpr Duration kEvictionPeriod = std::chrono::milliseconds(100);
// A smaller request goes ahead of a larger one, but not of one that has waited this much longer.
constexpr Duration kPatiencePerMiB = std::chrono::seconds(1);

}  // namespace

Budget::Budget(Loop& loop, uint64_t shared_bytes)
    : loop_(loop), shared_bytes_(shared_bytes), evictor_(loop, [this] { evict_stalled(); }) {}

uint64_t Budget::charge_for(uint64_t data_bytes) { return std::bit_ceil(std::max(data_bytes, kPageBytes)); }

void Budget::wake_first() {
  if (!line_.empty()) line_.begin()->second->link_.changed().notify();
}

// One at a time, the largest first, since that may be enough.
void Budget::evict_stalled() {
  if (line_.empty()) return;
  Account* largest = nullptr;
  for (Account* account : accounts_) {
    const bool stalled =
        account->link_.is_open() && account->link_.stalled_since() <= loop_.now() - kStallLimit;
    if (stalled && account->held_bytes_ > (largest != nullptr ? largest->held_bytes_ : kOwnBytes))
      largest = account;
  }
  if (largest != nullptr) largest->link_.close("it stalled while others were waiting for the memory it held");
  evictor_.set(loop_.now() + kEvictionPeriod);
}

bool Budget::Account::fits(uint64_t charge) const {
  if (requests_ >= kMaxRequestsInFlight) return false;
  const uint64_t shared = shared_part(held_bytes_ + charge);
  if (shared == 0) return true;
  if (!budget_.line_.empty() && budget_.line_.begin()->second != this) return false;
  if (requests_ > 0) return shared <= budget_.free_bytes() / 3;
  return shared <= budget_.free_bytes() || budget_.used_bytes_ == 0;
}

bool Budget::Account::try_take(uint64_t charge) {
  if (!fits(charge)) return false;
  hold(held_bytes_ + charge);
  ++requests_;
  return true;
}

Task<bool> Budget::Account::take(uint64_t charge) {
  std::optional<decltype(line_)::iterator> place;
  bool taken = false;
  while (link_.is_receiving()) {
    taken = try_take(charge);
    if (taken) break;
    if (requests_ == 0 && !place) {
      const Time now = budget_.loop_.now();
      place = budget_.line_.emplace(now + (kPatiencePerMiB * static_cast<int64_t>(charge / kMiB)), this);
      if (!budget_.evictor_.armed()) budget_.evictor_.set(now + kEvictionPeriod);
    } else {
      co_await link_.changed().wait();
    }
  }
  if (place) {
    budget_.line_.erase(*place);
    budget_.wake_first();
  }
  co_return taken;
}

void Budget::Account::give_back(uint64_t charge) {
  hold(held_bytes_ - charge);
  --requests_;
  budget_.wake_first();
}

void Budget::Account::hold(uint64_t bytes) {
  budget_.used_bytes_ += shared_part(bytes) - shared_part(held_bytes_);
  held_bytes_ = bytes;
}

}  // namespace lull::nbd
