#include "storage/io/zeroing_limit.h"

#include <algorithm>

namespace lull {

constexpr uint64_t kZeroedExtents = 8;  // of 64 MiB, these take some seconds

ZeroingLimit::ZeroingLimit(Loop& loop, const Redundancy& redundancy, const Table& table, const Logs& logs,
                           Replayer& replayer)
    : redundancy_(redundancy),
      logs_(logs),
      replayer_(replayer),
      least_bytes_(std::min(64 * kKiB, table.extent_bytes() / 4)),
      most_bytes_(kZeroedExtents * table.extent_bytes()),
      admitted_(loop, most_bytes_) {}

ZeroingLimit::Share::~Share() {
  limit_.coming_bytes_ -= bytes_;
  if (bytes_ > 0) limit_.admitted_.release(bytes_);
}

// A trim comes here only while there is room, so it never has a disk woken.
Task<Error> ZeroingLimit::Share::wait() {
  if (bytes_ == 0) co_return Error::none;
  co_await limit_.admitted_.acquire(bytes_);
  if (limit_.logged_bytes() <= 2 * limit_.most_bytes_) co_return Error::none;
  co_return co_await limit_.replayer_.drain();
}

}  // namespace lull
