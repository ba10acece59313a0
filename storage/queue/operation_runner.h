// Runs operations on a disk, meters them and notices one that hangs. Each operation shares ownership of
// the runner, so the disk and the buffers outlive a queue that has given up on them.
#pragma once

#include <boost/intrusive/list.hpp>
#include <memory>

#include "storage/base/loop.h"
#include "storage/queue/load_meter.h"

namespace lull {

struct Pending;

class OperationRunner : public std::enable_shared_from_this<OperationRunner> {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;
    virtual void operation_ended(const DiskOp& op, Pending* first, Error error) = 0;
    virtual void operation_timed_out() = 0;
  };

  // A timeout of zero is none.
  OperationRunner(Loop& loop, std::shared_ptr<Disk> disk, const DiskModel& model, Duration timeout,
                  Owner& owner);

  // The owner may be told of the end before this returns. `first` is null if no request waits for it.
  void start(DiskOp&& op, bool background, Pending* first) {
    run(shared_from_this(), std::move(op), background, first).detach();
  }
  void abandon();  // the owner hears no more

  LoadMeter& meter() { return meter_; }

 private:
  struct Running : boost::intrusive::list_base_hook<> {
    Time start{};
  };

  static Task<> run(std::shared_ptr<OperationRunner> self, DiskOp op, bool background, Pending* first);
  void watch_oldest();

  Loop& loop_;
  std::shared_ptr<Disk> disk_;
  Duration timeout_;
  Owner* owner_;
  LoadMeter meter_;
  boost::intrusive::list<Running> running_;  // oldest first
  Timer watchdog_;
};

}  // namespace lull
