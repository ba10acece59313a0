// One connection to an NBD server, through libnbd. Once lost it stays lost. Engine thread only.
#pragma once

#include <memory>
#include <string>

#include "storage/disk/descriptor.h"
#include "storage/disk/disk.h"
#include "storage/disk/host.h"
#include "storage/disk/nbd_client.h"

namespace lull {

struct RemoteExport {
  uint64_t size_bytes = 0;
  uint64_t min_block_bytes = 0;
  uint64_t max_payload_bytes = 0;
  bool read_only = false;
  bool can_flush = false;
  bool can_fua = false;
  bool can_zero = false;
  bool can_trim = false;

  bool operator==(const RemoteExport&) const = default;
};

class RemoteLink {
 public:
  // Throws a Refusal with libnbd's reason. Once a command has taken longer than `timeout`, the link hangs up
  // as soon as the server holds no write of ours.
  static Task<std::shared_ptr<RemoteLink>> connect(Host& host, std::string uri, Duration timeout);

  RemoteLink(Host& host, NbdHandle handle, Duration timeout);
  RemoteLink(const RemoteLink&) = delete;
  RemoteLink& operator=(const RemoteLink&) = delete;
  ~RemoteLink();

  const RemoteExport& offer() const { return offer_; }
  bool lost() const { return lost_; }
  void hang_up();  // fails the commands in flight

  // In whole blocks, of any length, whatever the server lacks. Without flush, each write has FUA if the
  // server has that. The caller keeps the link and `op` alive.
  Task<Error> perform(const DiskOp& op);

 private:
  struct Command;

  Task<Error> send(DiskOp::Kind kind, uint64_t offset, uint64_t length, std::byte* data);
  Task<> await_answer(Command& command, bool is_change);
  int64_t issue(Command& command, DiskOp::Kind kind, uint64_t offset, uint64_t length, std::byte* data);
  Task<Error> transfer(const DiskOp& op);
  Task<Error> clear(const DiskOp& op);
  void on_ready(Readiness ready);
  void follow_handle();

  Loop& loop_;
  NbdHandle handle_;
  RemoteExport offer_;
  Descriptor socket_;  // a duplicate, since libnbd closes its own without notice
  std::unique_ptr<Watch> watch_;
  Duration timeout_;
  size_t changes_in_flight_ = 0;
  bool overdue_ = false;
  bool lost_ = false;
};

}  // namespace lull
