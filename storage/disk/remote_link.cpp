#include "storage/disk/remote_link.h"

#include <fcntl.h>
#include <libnbd.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>

#include "storage/base/refuse.h"
#include "storage/base/sync.h"
#include "storage/disk/out_of_memory.h"

namespace lull {
namespace {

using Kind = DiskOp::Kind;

constexpr uint64_t kMaxPayloadBytes = 32 * kMiB;  // what every server takes, unless it says less
constexpr uint64_t kMaxClearBytes = kGiB;

RemoteExport read_offer(nbd_handle* handle) {
  const auto limit = [&](int which) { return std::max<int64_t>(nbd_get_block_size(handle, which), 0); };
  const uint64_t min_bytes = std::max<uint64_t>(limit(LIBNBD_SIZE_MINIMUM), 512);
  const uint64_t max_bytes = limit(LIBNBD_SIZE_MAXIMUM) > 0 ? limit(LIBNBD_SIZE_MAXIMUM) : kMaxPayloadBytes;
  return {
      .size_bytes = round_down(std::max<int64_t>(nbd_get_size(handle), 0), min_bytes),
      .min_block_bytes = min_bytes,
      .max_payload_bytes = std::max(min_bytes, round_down(std::min(max_bytes, kMaxPayloadBytes), min_bytes)),
      .read_only = nbd_is_read_only(handle) == 1,
      .can_flush = nbd_can_flush(handle) == 1,
      .can_fua = nbd_can_fua(handle) == 1,
      .can_zero = nbd_can_zero(handle) == 1,
      .can_trim = nbd_can_trim(handle) == 1,
  };
}

// A watch may report input that has been read since. Told of it in the middle of a write, libnbd would put
// the write aside and wait for a reply that is not coming.
bool has_input(int socket) {
  pollfd state{.fd = socket, .events = POLLIN};
  return ::poll(&state, 1, 0) > 0;
}

}  // namespace

// libnbd completes every command that it has accepted, also when the connection dies.
struct RemoteLink::Command {
  Signal answered;
  std::optional<int> error_number;

  // NOLINTNEXTLINE(readability-non-const-parameter): libnbd's signature
  static int complete(void* self, int* error_number) {
    auto& command = *static_cast<Command*>(self);
    command.error_number = *error_number;
    command.answered.notify();
    return 1;  // libnbd may forget it
  }
};

Task<std::shared_ptr<RemoteLink>> RemoteLink::connect(Host& host, std::string uri, Duration timeout) {
  NbdHandle handle = make_nbd_handle();
  const std::function<void()> work = [&] { shake_hands(handle.get(), uri); };
  co_await host.run_blocking(work);
  co_return std::make_shared<RemoteLink>(host, std::move(handle), timeout);
}

RemoteLink::RemoteLink(Host& host, NbdHandle handle, Duration timeout)
    : loop_(host.loop()),
      handle_(std::move(handle)),
      offer_(read_offer(handle_.get())),
      socket_(::fcntl(nbd_aio_get_fd(handle_.get()), F_DUPFD_CLOEXEC, 0)),
      timeout_(timeout) {
  if (socket_.get() < 0) refuse_as(Refusal::Kind::unavailable, "too many open files");
  drop_unsent_on_close(socket_.get(), true);
  notice_dead_peer(socket_.get());
  watch_ = host.watch(socket_.get(), [this](Readiness ready) { on_ready(ready); });
  follow_handle();
}

RemoteLink::~RemoteLink() {
  if (lost_) return;
  drop_unsent_on_close(socket_.get(), false);
  nbd_aio_disconnect(handle_.get(), 0);
}

Task<Error> RemoteLink::perform(const DiskOp& op) {
  if (op.kind == Kind::read || op.kind == Kind::write) return transfer(op);
  if (op.kind == Kind::flush) return send(Kind::flush, 0, 0, nullptr);
  return clear(op);
}

Task<Error> RemoteLink::transfer(const DiskOp& op) {
  // One command beats many, and the parts of a merged operation need not be whole blocks.
  const bool gathered = op.data.size() != 1;
  const Buffer data = gathered ? try_allocate(op.length) : op.data[0];
  if (gathered && data.is_hollow()) co_return out_of_memory(op.kind);
  const auto each_part = [&](auto copy) {
    size_t at = 0;
    for (const Buffer& part : op.data) {
      copy(part, data.slice(at, part.size()));
      at += part.size();
    }
  };
  if (gathered && op.kind == Kind::write)
    each_part([](const Buffer& part, const Buffer& place) { place.copy_from(part); });

  std::vector<Task<Error>> commands;
  for (uint64_t at = 0; at < op.length; at += offer_.max_payload_bytes) {
    const uint64_t length = std::min(op.length - at, offer_.max_payload_bytes);
    commands.push_back(send(op.kind, op.offset.bytes + at, length, data.data() + at));
  }
  const Error error = co_await all(std::move(commands));

  if (gathered && op.kind == Kind::read && !failed(error))
    each_part([](const Buffer& part, const Buffer& place) { part.copy_from(place); });
  co_return error;
}

Task<Error> RemoteLink::clear(const DiskOp& op) {
  if (op.kind == Kind::discard && !offer_.can_trim) co_return Error::none;
  const bool by_writing = op.kind == Kind::zero && !offer_.can_zero;
  const Kind kind = by_writing ? Kind::write : op.kind;
  // Older servers hold these commands to the limit on payloads, though they have none.
  const bool limited = by_writing || offer_.max_payload_bytes < kMaxPayloadBytes;
  const uint64_t step = limited ? std::min(offer_.max_payload_bytes, 4 * kMiB) : kMaxClearBytes;
  const Buffer zeros = by_writing ? try_allocate(std::min(step, op.length)) : Buffer();
  if (by_writing && zeros.is_hollow()) co_return out_of_memory(op.kind);
  zeros.clear();
  for (uint64_t at = 0; at < op.length; at += step) {
    const Error error =
        co_await send(kind, op.offset.bytes + at, std::min(op.length - at, step), zeros.data());
    if (failed(error)) co_return error;
  }
  co_return Error::none;
}

Task<Error> RemoteLink::send(Kind kind, uint64_t offset, uint64_t length, std::byte* data) {
  if (lost_) co_return Error::io;
  Command command{Signal(loop_), std::nullopt};
  const bool accepted = issue(command, kind, offset, length, data) >= 0;
  follow_handle();
  if (!accepted) co_return Error::io;
  co_await await_answer(command, kind != Kind::read && kind != Kind::flush);

  switch (*command.error_number) {
    case 0: co_return Error::none;
    case ENOSPC: co_return Error::no_space;
    case ESHUTDOWN:  // the server is stopping, and waits for us to leave
      hang_up();
      co_return Error::io;
    default: co_return Error::io;
  }
}

Task<> RemoteLink::await_answer(Command& command, bool is_change) {
  changes_in_flight_ += is_change ? 1 : 0;
  const Time deadline = loop_.now() + timeout_;
  while (!command.error_number && loop_.now() < deadline) co_await command.answered.wait_until(deadline);
  overdue_ |= !command.error_number;
  if (overdue_ && changes_in_flight_ == 0) hang_up();
  while (!command.error_number) co_await command.answered.wait();
  changes_in_flight_ -= is_change ? 1 : 0;
  if (overdue_ && changes_in_flight_ == 0) hang_up();
}

void RemoteLink::hang_up() {
  if (!std::exchange(lost_, true)) ::shutdown(socket_.get(), SHUT_RDWR);
}

int64_t RemoteLink::issue(Command& command, Kind kind, uint64_t offset, uint64_t length, std::byte* data) {
  const nbd_completion_callback done{.callback = Command::complete, .user_data = &command};
  const uint32_t fua = !offer_.can_flush && offer_.can_fua ? LIBNBD_CMD_FLAG_FUA : 0;
  nbd_handle* handle = handle_.get();
  switch (kind) {
    case Kind::read: return nbd_aio_pread(handle, data, length, offset, done, 0);
    case Kind::write: return nbd_aio_pwrite(handle, data, length, offset, done, fua);
    case Kind::zero: return nbd_aio_zero(handle, length, offset, done, fua | LIBNBD_CMD_FLAG_NO_HOLE);
    case Kind::discard: return nbd_aio_trim(handle, length, offset, done, 0);
    case Kind::flush: return nbd_aio_flush(handle, done, 0);
  }
  return -1;
}

// Reading may change what libnbd waits for, so it is asked again before writing.
void RemoteLink::on_ready(Readiness ready) {
  nbd_handle* handle = handle_.get();
  if (ready.read && (nbd_aio_get_direction(handle) & LIBNBD_AIO_DIRECTION_READ) != 0 &&
      has_input(socket_.get()))
    nbd_aio_notify_read(handle);
  if (ready.write && (nbd_aio_get_direction(handle) & LIBNBD_AIO_DIRECTION_WRITE) != 0)
    nbd_aio_notify_write(handle);
  follow_handle();
}

void RemoteLink::follow_handle() {
  nbd_handle* handle = handle_.get();
  if (nbd_aio_is_dead(handle) == 1 || nbd_aio_is_closed(handle) == 1) {
    lost_ = true;
    watch_.reset();
    socket_ = Descriptor();
    return;
  }
  const unsigned direction = nbd_aio_get_direction(handle);
  watch_->want({.read = (direction & LIBNBD_AIO_DIRECTION_READ) != 0,
                .write = (direction & LIBNBD_AIO_DIRECTION_WRITE) != 0});
}

}  // namespace lull
