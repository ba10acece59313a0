// Finds out which parts of a range cannot be read, by reading it in ever smaller parts.
#pragma once

#include <functional>

#include "storage/base/ranges.h"
#include "storage/member/member.h"

namespace lull {

struct Bisection {
  const Member& member;  // once that is out of service, the rest is unreadable
  std::function<Task<Error>(Range)> read;
  uint64_t skew = 0;  // added to an offset, this gives its place within the disk's pages
  Ranges& unreadable;
};

inline Task<> bisect(const Bisection& job, Range range) {
  constexpr int kPageAttempts = 3;
  const uint64_t first_page = (range.from + job.skew) / kPageBytes;
  const uint64_t pages = divide_up(range.to + job.skew, kPageBytes) - first_page;
  for (int attempt = 0; attempt < (pages > 1 ? 1 : kPageAttempts); ++attempt) {
    const Error error = co_await job.read(range);
    if (!failed(error)) co_return;
  }
  if (pages == 1 || !job.member.in_service()) co_return job.unreadable.add(range);
  const uint64_t middle = ((first_page + (pages / 2)) * kPageBytes) - job.skew;
  const Range front{range.from, middle};
  const Range back{middle, range.to};
  co_await bisect(job, front);
  co_await bisect(job, back);
}

}  // namespace lull
