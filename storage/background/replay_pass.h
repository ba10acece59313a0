// Brings some copies' records home: the newest versions only, read in log order and written in disk order.
//
// It takes claims but no locks. While a range is in the index, clients' writes to it go to a log, so they
// cannot meet these writes at home; and entries leave the index only when their retirement is durable. A pass
// that fails or is cut short retires what it has finished, and the other records stay live. What is damaged
// in a record is marked as missing from its copy, to be mended from another.
#pragma once

#include <deque>
#include <map>

#include "storage/store/home_data.h"
#include "storage/store/intents.h"
#include "storage/store/placer.h"
#include "storage/store/record_reader.h"

namespace lull {

class ReplayPass {
 public:
  // What every pass uses.
  struct Parts {
    Runtime& runtime;
    Members& members;
    Table& table;
    LogIndex& index;
    const Redundancy& redundancy;
    Committer& committer;
    Locks& locks;
    Damage& damage;
    HomeData& data;
    Membership& membership;
    Flusher& flusher;
    Intents& intents;
    Placer& placer;
    RecordReader& record_reader;
  };
  using IsDue = std::function<bool(DiskId host, DiskId home)>;

  // The pass leaves off writing to a home once its records are no longer due.
  ReplayPass(const Parts& parts, uint64_t up_to_sequence, const std::vector<CopyKey>& copies, IsDue is_due);

  Task<Error> run();

 private:
  struct Item {
    CopyKey key;
    std::vector<LiveRecord> records;  // in address order
    Ranges bad;                       // in those records
    uint64_t filled = 0;              // granules that it fills
    uint64_t emptied = 0;
    std::optional<Receipt> written;
  };

  void collect();
  Task<Error> mark_intent();
  Task<> read_records();
  bool would_lose_data();
  void give_up_bad_ranges();
  bool mark_present(const Item& item);
  Task<Error> write_home(DiskId home, std::vector<Item*> items);
  Task<Error> write_item(Item& item);
  Task<Error> retire();

  const Parts& parts_;
  Table& table_;
  uint64_t sequence_;
  IsDue is_due_;
  std::vector<Item> items_;
  Locks::Owner owner_;
  std::deque<Locks::Lock> claims_;
  std::map<DiskId, std::vector<LiveRecord*>> by_host_;
  std::map<DiskId, std::vector<Item*>> by_home_;
  std::deque<Member::Use> uses_;
};

}  // namespace lull
