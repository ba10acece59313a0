#include "server/nbd/outbox.h"

namespace lull::nbd {
namespace {

constexpr size_t kMaxParts = 256;

}  // namespace

void Outbox::push(Message message, uint64_t charge) {
  entries_.push_back({std::move(message), charge});
  if (!std::exchange(sending_, true)) host_.before_sleep(*this);
}

Task<> Outbox::emptied() {
  while (sending_) co_await link_.changed().wait();
}

Task<> Outbox::send_all() {
  while (first_ < entries_.size()) {
    if (!link_.is_open()) {
      drop_first();
    } else if (!send_some()) {
      link_.changed().notify();
      entries_.erase(entries_.begin(), entries_.begin() + static_cast<ptrdiff_t>(std::exchange(first_, 0)));
      co_await link_.writable();
    }
  }
  entries_.clear();
  first_ = 0;
  sending_ = false;
  link_.changed().notify();
}

// Whether the link took all that it was offered.
bool Outbox::send_some() {
  std::array<iovec, kMaxParts> parts;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  size_t count = 0;
  size_t skip = sent_bytes_;
  size_t offered = 0;
  const auto offer = [&](void* data, size_t size) {
    const size_t skipped = std::min(skip, size);
    skip -= skipped;
    offered += size - skipped;
    if (size > skipped) parts[count++] = {static_cast<char*>(data) + skipped, size - skipped};
  };
  for (size_t next = first_; next < entries_.size() && count + 2 <= parts.size(); ++next) {
    Message& message = entries_[next].message;
    offer(message.head.data(), message.head_bytes);
    offer(message.body.data(), message.body.size());
  }

  const size_t sent = count > 0 ? link_.send({parts.data(), count}) : 0;
  sent_bytes_ += sent;
  while (first_ < entries_.size()) {
    const Message& message = entries_[first_].message;
    const size_t size = message.head_bytes + message.body.size();
    if (sent_bytes_ < size) break;
    sent_bytes_ -= size;
    drop_first();
  }
  return sent == offered;
}

void Outbox::drop_first() {
  Entry& entry = entries_[first_++];
  entry.message.body = {};
  if (entry.charge > 0) account_.give_back(entry.charge);
}

}  // namespace lull::nbd
