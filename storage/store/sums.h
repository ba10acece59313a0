// The checksums of the data at home, cached by the page within a bound on memory.
//
// A sum that is set stays in memory until it is written back, so whoever changes one has marked its extent as
// dirty, and the mark is cleared only afterwards. Nothing is left to write when a disk goes to sleep. Sums
// that cannot be read are unknown, which is no error.
#pragma once

#include <list>
#include <map>

#include "storage/format/sum_page.h"
#include "storage/store/data_path.h"

namespace lull {

using SumList = absl::InlinedVector<Sum, 8>;

class Sums {
 public:
  Sums(Runtime& runtime, Members& members, const Table& table, DataPath& data, uint64_t memory_bytes);

  bool exist_on(DiskId disk) const { return table_.disk(disk).areas.sums_bytes > 0; }
  uint64_t memory_bytes() const { return page_count_ * sizeof(Page); }

  // Each is about consecutive blocks of a slot, from `offset` on, and the caller keeps the disk awake.
  bool get_cached(Home home, uint64_t offset, std::span<Sum> sums);
  Task<> get(Home home, uint64_t offset, std::span<Sum> sums, IoStyle style);
  void set(Home home, uint64_t offset, std::span<const Sum> sums);

  // Before a write, so that sums to be written do not outgrow their memory. Fails if that disk's cannot be
  // written.
  bool has_room() const { return dirty_count_ < most_pages_ / 2; }
  Task<Error> make_room(DiskId disk);

  // Afterwards, the sums that had been set are durable, or their disk is out of service.
  Task<Error> write_back(std::vector<Home> slots);
  Task<Error> write_back(DiskId disk);
  Task<Error> write_back_all(Duration unwritten_for = {});
  bool has_unwritten(DiskId disk) const { return disks_.contains(disk) && disks_.at(disk).dirty_count > 0; }
  void forget(DiskId disk);   // which has been dropped
  void forget_clean_pages();  // so that what the disks hold is read again

 private:
  struct Page {
    SumPage sums{};       // kNoSum where it has not been set, until the page is loaded
    bool loaded = false;  // none is kNoSum
    bool loading = false;
    bool dirty = false;
    size_t users = 0;
    std::optional<std::list<std::pair<DiskId, uint64_t>>::iterator> idle_place;  // if it may be dropped
  };
  struct Stream {
    uint64_t next_page = 0;
    uint64_t pages = 0;
  };
  struct OfDisk {
    explicit OfDisk(Loop& loop) : turn(loop, 1) {}

    std::map<uint64_t, Page> pages;
    size_t dirty_count = 0;
    Time dirty_since{};
    std::array<Stream, 8> streams{};  // the latest loads, so that a sequential reader's grow
    size_t next_stream = 0;
    Semaphore turn;  // to write back
  };
  // Keeps pages in memory, making any that are not.
  class Use;

  uint64_t index_of(Home home, uint64_t offset) const;
  OfDisk& of(DiskId disk) { return disks_.try_emplace(disk, runtime_.loop()).first->second; }
  Page& page(DiskId disk, uint64_t number);
  void set_dirty(DiskId disk, uint64_t number, Page& page, bool dirty);
  void update_place(DiskId disk, uint64_t number, Page& page);

  Range pages_to_load(DiskId disk, Range needed);
  Task<Buffer> read_pages(DiskId disk, Range numbers, IoStyle style);
  void take_in(DiskId disk, Range numbers, const Buffer& read);
  Task<Error> write_pages(DiskId disk, Ranges numbers);
  Task<Error> write_run(DiskId disk, std::vector<uint64_t> numbers);

  Runtime& runtime_;
  Members& members_;
  const Table& table_;
  DataPath& data_;
  size_t most_pages_;
  std::map<DiskId, OfDisk> disks_;
  std::list<std::pair<DiskId, uint64_t>> idle_;  // the least recently used first
  size_t page_count_ = 0;
  size_t dirty_count_ = 0;
  Signal loaded_;
  Semaphore making_room_;
};

}  // namespace lull
