// Frees log space: moves each log's tail past the records that are no longer needed, and ends hosting that
// has not been used for a while. Space is used again only once the table durably says so, so after an error
// nothing has been freed.
#pragma once

#include "storage/store/flusher.h"

namespace lull {

class Reclaimer {
 public:
  Reclaimer(Runtime& runtime, const Members& members, Table& table, const LogIndex& index,
            Committer& committer, Hosting& hosting, Logs& logs, Flusher& flusher);

  // Whether there is enough to do to be worth a commit.
  bool is_worthwhile(Duration unused);
  // One call at a time.
  Task<Error> reclaim(Duration unused, Urgency urgency);

 private:
  bool has_enough_dead_records();
  std::vector<uint64_t> first_needed_positions() const;

  Runtime& runtime_;
  const Members& members_;
  Table& table_;
  const LogIndex& index_;
  Committer& committer_;
  Hosting& hosting_;
  Logs& logs_;
  Flusher& flusher_;
  // How things stood when a look through the index last found too little to reclaim.
  uint64_t looked_at_erasures_ = 0;
  uint64_t looked_at_heads_ = 0;
};

}  // namespace lull
