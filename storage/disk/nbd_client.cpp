#include "storage/disk/nbd_client.h"

#include <libnbd.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <cerrno>
#include <chrono>

#include "storage/base/refuse.h"

namespace lull {
namespace {

constexpr auto kHandshakeTime = std::chrono::seconds(10);
constexpr int kSilenceSeconds = 60;  // after which TCP gives up on the peer

[[noreturn]] void refuse(Refusal::Kind kind) {
  const char* reason = nbd_get_error();
  const std::string text = reason != nullptr ? reason : "the server hung up";
  const size_t function_end = text.starts_with("nbd_") ? text.find(": ") : std::string::npos;
  throw Refusal(kind, function_end == std::string::npos ? text : text.substr(function_end + 2));
}

}  // namespace

NbdHandle make_nbd_handle() {
  NbdHandle handle(nbd_create(), nbd_close);
  if (!handle) refuse(Refusal::Kind::unavailable);
  return handle;
}

void shake_hands(nbd_handle* handle, const std::string& uri) {
  using Clock = std::chrono::steady_clock;
  const auto deadline = Clock::now() + kHandshakeTime;
  nbd_set_uri_allow_local_file(handle, true);  // for TLS keys
  nbd_set_pread_initialize(handle, false);
  if (nbd_aio_connect_uri(handle, uri.c_str()) != 0) {
    // The state alone does not tell: a TCP connection that is refused at once also leaves it as created.
    const int number = nbd_get_errno();
    const bool bad_uri = (number == EINVAL || number == ENOTSUP) && nbd_aio_is_created(handle) == 1;
    refuse(bad_uri ? Refusal::Kind::bad_input : Refusal::Kind::unavailable);
  }
  while (nbd_aio_is_connecting(handle) == 1) {
    if (Clock::now() > deadline) refuse_as(Refusal::Kind::unavailable, "the server does not answer");
    if (nbd_poll(handle, 100) < 0) refuse(Refusal::Kind::unavailable);
  }
  if (nbd_aio_is_ready(handle) != 1) refuse(Refusal::Kind::unavailable);
}

void drop_unsent_on_close(int socket, bool drop) {
  const linger setting{.l_onoff = drop ? 1 : 0, .l_linger = 0};
  ::setsockopt(socket, SOL_SOCKET, SO_LINGER, &setting, sizeof setting);
}

// TCP_USER_TIMEOUT would also drop a live server that has
// stopped reading, and a write that it holds could then land after newer ones.
void notice_dead_peer(int socket) {
  const auto set = [&](int level, int name, int value) {
    ::setsockopt(socket, level, name, &value, sizeof value);
  };
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, kSilenceSeconds / 2);
  set(IPPROTO_TCP, TCP_KEEPINTVL, kSilenceSeconds / 6);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

}  // namespace lull
