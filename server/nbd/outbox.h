// Messages on their way to a client. All of a turn's go out in one system call, without a copy.
#pragma once

#include <vector>

#include "server/nbd/budget.h"
#include "server/nbd/command.h"

namespace lull::nbd {

class Outbox final : private Batch {
 public:
  Outbox(Host& host, Link& link, Budget::Account& account) : host_(host), link_(link), account_(account) {}
  Outbox(const Outbox&) = delete;
  Outbox& operator=(const Outbox&) = delete;
  ~Outbox() { host_.forget(*this); }

  // A charge goes back to the account once the message is sent, or the link has closed.
  void push(Message message, uint64_t charge = 0);

  Task<> emptied();

 private:
  struct Entry {
    Message message;
    uint64_t charge;
  };

  void submit() override { send_all().detach(); }
  Task<> send_all();
  bool send_some();
  void drop_first();

  Host& host_;
  Link& link_;
  Budget::Account& account_;
  std::vector<Entry> entries_;
  size_t first_ = 0;       // the entries before it are done with
  size_t sent_bytes_ = 0;  // of the first
  bool sending_ = false;   // or about to
};

}  // namespace lull::nbd
