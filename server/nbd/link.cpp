#include "server/nbd/link.h"

namespace lull::nbd {
namespace {

constexpr size_t kProgressBytes = 64 * kKiB;

}  // namespace

void Link::Stall::note(Time now, size_t moved, size_t wanted) {
  bytes += moved;
  if (moved == wanted) {
    *this = {};
  } else if (since == kNever || bytes >= kProgressBytes) {
    *this = {.since = now};
  }
}

Link::Link(Host& host, std::unique_ptr<Transport> transport)
    : loop_(host.loop()),
      transport_(std::move(transport)),
      watch_(host.watch(transport_->fd(), [this](Readiness ready) { on_ready(ready); })),
      changed_(loop_) {}

Task<bool> Link::readable() {
  if (!receiving_) co_return false;
  if (last_receive_ == Moved::Stop::none && transport_->has_buffered()) co_return true;
  if (last_receive_ == Moved::Stop::needs_write) co_return co_await writable();
  want(&Readiness::read);
  while (receiving_ && wanted_.read) co_await changed_.wait();
  co_return receiving_;
}

Task<bool> Link::writable() {
  if (!is_open()) co_return false;
  want(&Readiness::write);
  const uint64_t seen = times_writable_;  // both tasks may wait, and the other may want it again first
  while (is_open() && times_writable_ == seen) co_await changed_.wait();
  co_return is_open();
}

size_t Link::receive(std::span<std::byte> into) {
  if (!receiving_) return 0;
  const Moved moved = transport_->receive(into);
  last_receive_ = moved.stop;
  if (moved.stop == Moved::Stop::ended) stop_receiving();
  if (moved.stop == Moved::Stop::broken) close(transport_->problem());
  return moved.bytes;
}

size_t Link::send(std::span<const iovec> parts) {
  if (!is_open()) return 0;
  const Moved moved = transport_->send(parts);
  if (moved.stop != Moved::Stop::none && moved.stop != Moved::Stop::needs_write) close(transport_->problem());
  size_t wanted = 0;
  for (const iovec& part : parts) wanted += part.iov_len;
  send_stall_.note(loop_.now(), moved.bytes, wanted);
  return moved.bytes;
}

Task<bool> Link::receive_all(std::span<std::byte> into) {
  for (;;) {
    const size_t bytes = receive(into);
    receive_stall_.note(loop_.now(), bytes, into.size());
    into = into.subspan(bytes);
    if (into.empty()) co_return true;
    const bool open = co_await readable();
    if (!open) co_return false;
  }
}

void Link::stop_receiving(const std::string& problem) {
  if (problem_.empty()) problem_ = problem;
  receiving_ = false;
  changed_.notify();
}

void Link::close(const std::string& problem) {
  stop_receiving(problem);
  watch_.reset();
  transport_.reset();
}

void Link::want(bool Readiness::* way) {
  wanted_.*way = true;
  watch_->want(wanted_);
}

void Link::on_ready(Readiness ready) {
  if (ready.read) wanted_.read = false;
  if (ready.write) {
    wanted_.write = false;
    ++times_writable_;
  }
  watch_->want(wanted_);
  changed_.notify();
}

}  // namespace lull::nbd
