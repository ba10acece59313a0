// One client's transport, with the waiting that it needs. One task may receive while another sends.
#pragma once

#include "server/nbd/transport.h"
#include "storage/base/sync.h"
#include "storage/disk/host.h"

namespace lull::nbd {

using WrapTransport = std::function<std::unique_ptr<Transport>(std::unique_ptr<Transport>)>;

class Link {
 public:
  Link(Host& host, std::unique_ptr<Transport> transport);

  // Each lets other connections have a turn first, and gives false if that direction has ended.
  Task<bool> readable();
  Task<bool> writable();

  // Each gives the bytes moved, which are none if it would block or has ended.
  size_t receive(std::span<std::byte> into);
  size_t send(std::span<const iovec> parts);

  Task<bool> receive_all(std::span<std::byte> into);

  void wrap(const WrapTransport& wrapper) { transport_ = wrapper(std::move(transport_)); }

  // The first problem given is the one kept.
  void stop_receiving(const std::string& problem = {});
  void close(const std::string& problem = {});

  bool is_open() const { return transport_ != nullptr; }
  bool is_receiving() const { return receiving_; }
  bool hung_up() const { return !is_open() || transport_->hung_up(); }
  const std::string& problem() const { return problem_; }

  // Since when the client has been sitting on a payload or on replies; kNever if it is not.
  Time stalled_since() const { return std::min(receive_stall_.since, send_stall_.since); }

  // The one signal for all that a connection's tasks wait for. The link notifies it as it closes.
  Signal& changed() { return changed_; }

 private:
  // A trickle does not end a stall.
  struct Stall {
    Time since = kNever;
    size_t bytes = 0;
    void note(Time now, size_t moved, size_t wanted);
  };

  void want(bool Readiness::* way);
  void on_ready(Readiness ready);

  Loop& loop_;
  std::unique_ptr<Transport> transport_;  // null once closed
  std::unique_ptr<Watch> watch_;
  Signal changed_;
  Readiness wanted_;
  uint64_t times_writable_ = 0;
  Moved::Stop last_receive_ = Moved::Stop::none;
  Stall receive_stall_;
  Stall send_stall_;
  bool receiving_ = true;
  std::string problem_;
};

}  // namespace lull::nbd
