#include "storage/disk/emulated_disk.h"

#include <algorithm>

namespace lull {

DiskTraits EmulatedDisk::traits() const {
  DiskTraits traits = inner_->traits();
  traits.cached = false;
  return traits;
}

Task<Error> EmulatedDisk::perform(const DiskOp& op) {
  ensure(serves_io(speed_), "a sleeping disk gets no I/O");
  const Time done = free_at_ = std::max(free_at_, loop_.now()) + service_time(op);
  const Error error = co_await inner_->perform(op);
  co_await loop_.sleep_until(done);
  co_return error;
}

Duration EmulatedDisk::service_time(const DiskOp& op) {
  if (op.kind == DiskOp::Kind::flush) {
    return from_seconds(std::exchange(written_, false) ? model_.at(speed_).flush_ms / 1000 : 0);
  }
  written_ |= op.kind != DiskOp::Kind::read;
  const DiskTraits inner = inner_->traits();
  if (op.kind == DiskOp::Kind::discard || (op.kind == DiskOp::Kind::zero && inner.zeroes_fast)) {
    return access_time(model_, speed_, inner.size_bytes, head_, head_, 0).total();
  }
  const DiskOffset head = std::exchange(head_, op.offset + op.length);
  return access_time(model_, speed_, inner.size_bytes, head, op.offset, op.length).total();
}

Task<std::string> EmulatedDisk::set_speed(Speed speed) {
  const Duration takes = from_seconds(transition(model_, speed_, speed).seconds);
  free_at_ = std::max(free_at_, loop_.now()) + takes;
  speed_ = speed;
  co_await loop_.sleep_until(free_at_);
  co_return std::string();
}

}  // namespace lull
