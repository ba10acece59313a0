// Bounds the memory of requests, from their arrival until their replies are sent.
//
// Each connection has a little of its own, so no client can make another's ordinary requests wait. For
// more it draws on a shared pool, and only while it has less than a third of what is left there. A single
// request that the pool cannot take waits in line, and clients that have stalled make way for it.
#pragma once

#include <map>
#include <set>

#include "server/nbd/link.h"

namespace lull::nbd {

constexpr uint64_t kOwnBytes = kMiB;
constexpr size_t kMaxRequestsInFlight = 1024;  // of one connection
constexpr Duration kStallLimit = std::chrono::seconds(3);

class Budget {
 public:
  class Account;

  Budget(Loop& loop, uint64_t shared_bytes);

  // What a request with this much data takes, as buffers come in powers of two.
  static uint64_t charge_for(uint64_t data_bytes);

 private:
  uint64_t free_bytes() const { return shared_bytes_ - std::min(shared_bytes_, used_bytes_); }
  void wake_first();
  void evict_stalled();

  Loop& loop_;
  uint64_t shared_bytes_;
  uint64_t used_bytes_ = 0;
  std::set<Account*> accounts_;
  std::multimap<Time, Account*> line_;  // by when each is due
  Timer evictor_;
};

class Budget::Account {
 public:
  Account(Budget& budget, Link& link) : budget_(budget), link_(link) { budget_.accounts_.insert(this); }
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;
  ~Account() { budget_.accounts_.erase(this); }

  // For one request each.
  bool try_take(uint64_t charge);
  Task<bool> take(uint64_t charge);  // false if the link stops receiving first
  void give_back(uint64_t charge);   // the caller then notifies the link's signal

  size_t requests() const { return requests_; }

 private:
  friend class Budget;

  static uint64_t shared_part(uint64_t bytes) { return bytes - std::min(bytes, kOwnBytes); }
  bool fits(uint64_t charge) const;
  void hold(uint64_t bytes);

  Budget& budget_;
  Link& link_;
  uint64_t held_bytes_ = 0;
  size_t requests_ = 0;
};

}  // namespace lull::nbd
