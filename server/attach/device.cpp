#include "server/attach/device.h"

#include <fmt/format.h>
#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include <array>
#include <charconv>
#include <fstream>

#include "storage/base/refuse.h"
#include "storage/base/types.h"
#include "storage/disk/descriptor.h"

namespace lull {
namespace {

// The kernel takes zero to mean that it does not wait at all, so ten years stand for ever.
constexpr uint64_t kWaitForServerSeconds = uint64_t{10} * 365 * 86400;

uint32_t index_of(const std::string& path) {
  constexpr std::string_view kPrefix = "/dev/nbd";
  uint16_t index = 0;
  if (path.starts_with(kPrefix))
    std::from_chars(path.data() + kPrefix.size(), path.data() + path.size(), index);
  if (path != fmt::format("{}{}", kPrefix, index)) {
    refuse_input("\"{}\" is not an NBD device; give one such as /dev/nbd0", path);
  }
  return index;
}

void added(int error) { ensure(error == 0, "a netlink message has room for its attributes"); }

void add_socket(nl_msg* message, int socket) {
  nlattr* list = nla_nest_start(message, NBD_ATTR_SOCKETS);
  nlattr* item = nla_nest_start(message, NBD_SOCK_ITEM);
  added(nla_put_u32(message, NBD_SOCK_FD, socket));
  nla_nest_end(message, item);
  nla_nest_end(message, list);
}

}  // namespace

NbdDevice::NbdDevice(std::string path)
    : path_(std::move(path)),
      index_(index_of(path_)),
      commands_(open_netlink()),
      notices_(open_netlink()),
      family_(genl_ctrl_resolve(commands_.get(), NBD_GENL_FAMILY_NAME)) {
  if (family_ < 0) {
    refuse_as(Refusal::Kind::unavailable, "the kernel's NBD driver is not loaded; run `sudo modprobe nbd`");
  }
  const int group = genl_ctrl_resolve_grp(commands_.get(), NBD_GENL_FAMILY_NAME, NBD_GENL_MCAST_GROUP_NAME);
  check(std::min(group, 0));
  check(nl_socket_add_membership(notices_.get(), group));
  check(nl_socket_set_nonblocking(notices_.get()));
  nl_socket_disable_seq_check(notices_.get());
}

std::string NbdDevice::name() const { return fmt::format("nbd{}", index_); }

std::optional<std::string> NbdDevice::identity() const {
  if (!read_attribute("pid")) return std::nullopt;
  return read_attribute("backend").value_or("");
}

bool NbdDevice::is_attached_to(const std::string& identity) {
  const int error = reconfigure(identity, [](nl_msg*) {});
  if (error != -NLE_INVAL) check(error);
  return error == 0 && this->identity() == identity;
}

uint64_t NbdDevice::size_bytes() const {
  return std::stoull(read_attribute("size").value_or("0")) * kSectorBytes;
}

bool NbdDevice::read_only() const { return read_attribute("ro") == "1"; }

bool NbdDevice::is_claimed() const {
  const Descriptor device(open(path_.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  return !device && errno == EBUSY;
}

bool NbdDevice::connect(const Offer& offer, int socket) {
  const int error = send(NBD_CMD_CONNECT, [&](nl_msg* message) {
    added(nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, offer.identity.c_str()));
    added(nla_put_u64(message, NBD_ATTR_SIZE_BYTES, offer.size_bytes));
    added(nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, offer.block_bytes));
    added(nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, offer.flags));
    added(nla_put_u64(message, NBD_ATTR_TIMEOUT, 0));  // an earlier client may have left one
    added(nla_put_u64(message, NBD_ATTR_DEAD_CONN_TIMEOUT, kWaitForServerSeconds));
    add_socket(message, socket);
  });
  if (error != -NLE_BUSY) check(error);
  return error == 0;
}

// It sends no size. To change that, Linux 6.12 waits for the very requests that are waiting for a socket.
void NbdDevice::reconnect(const std::string& identity, int socket) {
  check(reconfigure(identity, [&](nl_msg* message) { add_socket(message, socket); }));
}

void NbdDevice::disconnect() {
  check(send(NBD_CMD_DISCONNECT, [](nl_msg*) {}));
}

void NbdDevice::detach_when_closed(const std::string& identity) {
  check(reconfigure(identity, [](nl_msg* message) {
    added(nla_put_u64(message, NBD_ATTR_CLIENT_FLAGS, NBD_CFLAG_DISCONNECT_ON_CLOSE));
  }));
  // If nobody else has it open, this is the last close.
  const Descriptor device(open(path_.c_str(), O_RDONLY | O_CLOEXEC));
  if (!device) refuse_as(Refusal::Kind::unavailable, "cannot open {}: {}", path_, describe_errno(errno));
}

void NbdDevice::stay_when_closed(const std::string& identity) {
  check(
      reconfigure(identity, [](nl_msg* message) { added(nla_put_u64(message, NBD_ATTR_CLIENT_FLAGS, 0)); }));
}

int NbdDevice::notices() const { return nl_socket_get_fd(notices_.get()); }

bool NbdDevice::lost_socket() {
  struct Search {
    uint32_t index;
    bool found = false;
  } search{index_};
  const auto on_notice = [](nl_msg* message, void* context) -> int {
    auto& search = *static_cast<Search*>(context);
    std::array<nlattr*, NBD_ATTR_MAX + 1> attributes{};
    search.found |= genlmsg_parse(nlmsg_hdr(message), 0, attributes.data(), NBD_ATTR_MAX, nullptr) == 0 &&
                    genlmsg_hdr(nlmsg_hdr(message))->cmd == NBD_CMD_LINK_DEAD &&
                    attributes[NBD_ATTR_INDEX] != nullptr &&
                    nla_get_u32(attributes[NBD_ATTR_INDEX]) == search.index;
    return NL_OK;
  };
  nl_socket_modify_cb(notices_.get(), NL_CB_VALID, NL_CB_CUSTOM, on_notice, &search);
  int error = 0;
  while (error == 0) error = nl_recvmsgs_default(notices_.get());
  return search.found || error != -NLE_AGAIN;  // an overflow drops notices
}

NbdDevice::Netlink NbdDevice::open_netlink() {
  Netlink netlink(nl_socket_alloc(), nl_socket_free);
  const int error = netlink ? genl_connect(netlink.get()) : -NLE_NOMEM;
  if (error != 0)
    refuse_as(Refusal::Kind::unavailable, "cannot open a netlink socket: {}", nl_geterror(error));
  return netlink;
}

int NbdDevice::send(uint8_t command, const Attributes& add) {
  const std::unique_ptr<nl_msg, void (*)(nl_msg*)> message(nlmsg_alloc(), nlmsg_free);
  if (!message) return -NLE_NOMEM;
  genlmsg_put(message.get(), NL_AUTO_PORT, NL_AUTO_SEQ, family_, 0, 0, command, NBD_GENL_VERSION);
  added(nla_put_u32(message.get(), NBD_ATTR_INDEX, index_));
  add(message.get());

  // A reply may come ahead of the acknowledgement, and libnl's own wait would end at that.
  bool acknowledged = false;
  const auto on_acknowledgement = [](nl_msg*, void* flag) -> int {
    *static_cast<bool*>(flag) = true;
    return NL_STOP;
  };
  nl_socket_modify_cb(commands_.get(), NL_CB_ACK, NL_CB_CUSTOM, on_acknowledgement, &acknowledged);
  int error = std::min(nl_send_auto(commands_.get(), message.get()), 0);
  while (error == 0 && !acknowledged) error = nl_recvmsgs_default(commands_.get());
  return error;
}

int NbdDevice::reconfigure(const std::string& identity, const Attributes& add) {
  return send(NBD_CMD_RECONFIGURE, [&](nl_msg* message) {
    added(nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, identity.c_str()));
    add(message);
  });
}

void NbdDevice::check(int error) const {
  if (error == 0) return;
  refuse_as(Refusal::Kind::unavailable, "the kernel refused a command for {}: {}; {}", path_,
            nl_geterror(error), error == -NLE_PERM ? "run this as root" : "`dmesg` may say why");
}

std::optional<std::string> NbdDevice::read_attribute(const char* attribute) const {
  std::ifstream file(fmt::format("/sys/block/{}/{}", name(), attribute));
  std::string line;
  if (!std::getline(file, line)) return std::nullopt;
  return line;
}

}  // namespace lull
