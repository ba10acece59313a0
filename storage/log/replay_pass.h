// Brings some copies' records home: the newest versions only, read in log order, written in disk order.
//
// It takes no locks. While a range is in the index, clients' writes to it go to a log, so they cannot
// meet these writes at home; and entries leave the index only when their retirement is durable.
#pragma once

#include <deque>
#include <map>

#include "storage/io/range_locks.h"
#include "storage/member/member.h"

namespace lull {

struct Engine;

class ReplayPass {
 public:
  ReplayPass(Engine& engine, uint64_t up_to_sequence, const std::vector<CopyKey>& copies);

  Task<Error> run();

 private:
  struct Part {
    IndexEntry entry;
    Buffer data;
    bool read = false;
  };
  struct Item {
    CopyKey key;
    std::vector<Part> parts;  // in address order
    uint64_t filled = 0;      // granules that it fills
    uint64_t emptied = 0;
    bool written = false;
  };

  void collect();
  Task<Error> mark_intent();
  Task<> read_log(DiskId host, std::vector<Part*> parts);
  Task<> read_run(DiskId host, std::span<Part* const> parts);
  void give_up_unread();
  Task<Error> write_home(DiskId home, std::vector<Item*> items);
  Task<Error> write_item(Item& item);
  Task<Error> retire();

  Engine& engine_;
  uint64_t sequence_;
  std::vector<Item> items_;
  std::deque<RangeLocks::Lock> claims_;
  std::map<DiskId, std::vector<Part*>> by_host_;
  std::map<DiskId, std::vector<Item*>> by_home_;
  std::deque<Member::Use> uses_;
};

}  // namespace lull
