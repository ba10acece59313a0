// The read cache, over all the `log` disks that have room for one. It holds only copies of what the volume
// holds elsewhere, so losing any of it at any instant changes no answer.
//
// While the server runs, a write takes its range out of the cache as it begins, and data is kept only if no
// write touched its range while it was being read or written. Across a restart, a saved line counts only if
// the table says that its extent has not changed since, and no later record lies over it.
#pragma once

#include <list>
#include <set>

#include "storage/cache/cache_disk.h"
#include "storage/store/flusher.h"

namespace lull {

class ReadCache {
 public:
  // Held from before a piece is read or written until that has ended. Each change to the volume's data has
  // one.
  class Watch {
   public:
    Watch(ReadCache& cache, const Piece& piece, bool writes);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { cache_.watches_of(piece_.extent).erase(place_); }

    const Piece& piece() const { return piece_; }
    const Ranges& spoiled() const { return spoiled_; }  // at first, by the writes that are under way
    bool displaced_lasting() const { return displaced_lasting_; }
    void offer(const Piece& part, const Buffer& data, Keep keep);  // what was read or written there

   private:
    friend class ReadCache;

    ReadCache& cache_;
    Piece piece_;
    bool writes_;
    Ranges spoiled_;  // by other writes
    bool displaced_lasting_ = false;
    std::list<Watch*>::iterator place_;
  };

  ReadCache(Runtime& runtime, Members& members, Table& table, const LogIndex& index, Committer& committer,
            DataPath& data, Flusher& flusher, Random& random);

  bool exists() const { return !disks_.empty(); }
  CacheDisk* disk_for(ExtentId extent);  // null if there is none
  const CacheDisk* on(DiskId disk) const;
  uint64_t room_ahead() const;
  // While there is no cache, a write holds a ticket of this instead of a watch. Nothing is kept meanwhile.
  InFlight& unwatched_writes() { return unwatched_; }

  Ranges cached(const Piece& piece);  // by offset in the extent
  // All of a piece that is cached, or false. With `lasting`, what would soon be displaced is stored again.
  Task<bool> read(Watch& watch, Piece piece, Buffer out, Cause cause, bool lasting);

  Task<> load();  // at a start, before any request
  Task<> run();   // saves the index now and then, until the volume stops
  Task<> save();  // the caller commits

 private:
  static constexpr size_t kWatchLists = 1024;  // extents share them

  std::list<Watch*>& watches_of(ExtentId extent) { return watches_[extent % kWatchLists]; }
  Range addresses_of(const Piece& piece) const;
  void note_change();
  void find_new_disks();
  bool is_valid(const CacheLine& line) const;
  bool is_save_due() const;

  Runtime& runtime_;
  Members& members_;
  Table& table_;
  const LogIndex& index_;
  Committer& committer_;
  DataPath& data_;
  Flusher& flusher_;
  Random& random_;
  std::deque<CacheDisk> disks_;
  std::array<std::list<Watch*>, kWatchLists> watches_;
  InFlight unwatched_;
  std::optional<std::set<ExtentId>> written_in_save_;
  Time unsaved_since_ = kNever;
  Time last_change_{};
};

}  // namespace lull
