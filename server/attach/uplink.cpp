#include "server/attach/uplink.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <libnbd.h>
#include <sys/socket.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {
namespace {

// The kernel takes only TCP and Unix sockets.
constexpr std::array<std::string_view, 4> kSchemes{"nbd://", "nbds://", "nbd+unix://", "nbds+unix://"};

constexpr int64_t kMinBlockBytes = 512;  // as with nbd-client, so that a file system suits both
constexpr size_t kIdentityNameBytes = 200;

std::string take_text(char* text) {
  const std::unique_ptr<char, void (*)(void*)> owner(text, std::free);
  return text != nullptr ? text : "";
}

uint16_t flags_of(nbd_handle* handle) {
  const auto flag = [&](int (*holds)(nbd_handle*), uint16_t bit) { return holds(handle) == 1 ? bit : 0; };
  return nbd::kHasFlags | flag(nbd_is_read_only, nbd::kReadOnly) | flag(nbd_can_flush, nbd::kSendFlush) |
         flag(nbd_can_fua, nbd::kSendFua) | flag(nbd_can_trim, nbd::kSendTrim) |
         flag(nbd_can_zero, nbd::kSendWriteZeroes);
}

// Another server's export can be told from others only by its name and size.
std::string identity_of(nbd_handle* handle, const std::optional<nbd::Description>& description) {
  if (description)
    return fmt::format("{}volume {}", kIdentityPrefix, description->volume.substr(0, kIdentityNameBytes));
  const std::string name = take_text(nbd_get_export_name(handle)).substr(0, kIdentityNameBytes);
  return fmt::format("{}client of export \"{}\" of {} bytes", kIdentityPrefix, printable(name),
                     nbd_get_size(handle));
}

[[noreturn]] void refuse_socket() {
  refuse_as(Refusal::Kind::unavailable, "cannot make a socket: {}", describe_errno(errno));
}

}  // namespace

Uplink::Uplink(const std::string& uri) {
  const auto has_scheme = [&](std::string_view scheme) { return uri.starts_with(scheme); };
  if (std::ranges::none_of(kSchemes, has_scheme))
    refuse_input("it must start with one of {}", fmt::join(kSchemes, ", "));
  NbdHandle owner = make_nbd_handle();
  nbd_handle* handle = owner.get();
  nbd_set_full_info(handle, true);
  // The kernel knows only simple replies.
  nbd_set_request_structured_replies(handle, false);
#ifdef LIBNBD_HAVE_NBD_SET_REQUEST_EXTENDED_HEADERS
  nbd_set_request_extended_headers(handle, false);
#endif
  shake_hands(handle, uri);
  drop_unsent_on_close(nbd_aio_get_fd(handle), true);
  notice_dead_peer(nbd_aio_get_fd(handle));

  description_ = nbd::parse_description(take_text(nbd_get_export_description(handle)));
  offer_ = {.identity = identity_of(handle, description_),
            .size_bytes = static_cast<uint64_t>(nbd_get_size(handle)),
            .block_bytes = static_cast<uint64_t>(
                std::max(nbd_get_block_size(handle, LIBNBD_SIZE_MINIMUM), kMinBlockBytes)),
            .flags = flags_of(handle)};

  if (nbd_get_tls_negotiated(handle) != 1) {
    socket_ = Descriptor(fcntl(nbd_aio_get_fd(handle), F_DUPFD_CLOEXEC, 0));
    if (!socket_) refuse_socket();
    return;
  }
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) refuse_socket();
  socket_ = Descriptor(ends[0]);
  relay_.emplace(std::move(owner), Descriptor(ends[1]));
}

}  // namespace lull
