// A request from its submission to its answer. It lives in the frame of DiskQueue::submit.
#pragma once

#include <boost/intrusive/list.hpp>
#include <coroutine>

#include "storage/queue/disk_queue.h"

namespace lull {

// Its range shrinks from the front when read-ahead supplies the first part.
struct Pending : QueuedIo, boost::intrusive::list_base_hook<> {
  enum class Stage : uint8_t {
    parked,   // behind a pause, a hold, an earlier write to its range, or read-ahead on its way
    offered,  // to the policy; for a flush, ready to start
    chosen,
    running,
    done,
  };

  Pending(const DiskRequest& submitted, Time now)
      : QueuedIo{.is_write = submitted.kind != DiskOp::Kind::read && submitted.kind != DiskOp::Kind::flush,
                 .background = submitted.background,
                 .client = submitted.client,
                 .offset = submitted.offset,
                 .length = submitted.length,
                 .arrived = now},
        request(submitted) {}

  bool is_flush() const { return request.kind == DiskOp::Kind::flush; }
  bool has_data() const { return request.kind == DiskOp::Kind::read || request.kind == DiskOp::Kind::write; }
  bool may_use_read_ahead() const { return request.kind == DiskOp::Kind::read && !request.uncached; }
  bool overlaps(DiskOffset from, DiskOffset to) const { return offset < to && from < end(); }
  Buffer data() const { return request.data.slice(offset - request.offset, length); }

  const DiskRequest& request;
  Stage stage = Stage::parked;
  bool known_to_policy = false;
  bool alone = false;  // a merged read failed, so this one tries its own range
  Error error = Error::none;
  Pending* merged = nullptr;  // the next request in the same operation
  std::coroutine_handle<> waiter;
};

using PendingList = boost::intrusive::list<Pending>;

}  // namespace lull
