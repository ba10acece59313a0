// One of the kernel's NBD devices, controlled through netlink and read from sysfs.
//
// It is attached with one socket and no time-out for requests. The kernel then never gives up on a slow
// request. While the socket is dead, it holds new requests until it gets another. It sends those that had no
// answer again within 30 s of that.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

struct nl_msg;
struct nl_sock;

namespace lull {

// What the kernel is told of an export.
struct Offer {
  std::string identity;  // the kernel keeps it, and takes a new socket only with the same one
  uint64_t size_bytes = 0;
  uint64_t block_bytes = 0;
  uint16_t flags = 0;  // as in the protocol
};

// Each call throws a Refusal if the kernel turns it down for a reason that is not named here.
class NbdDevice {
 public:
  explicit NbdDevice(std::string path);  // such as /dev/nbd0

  const std::string& path() const { return path_; }
  std::string name() const;  // such as nbd0

  // No value if nobody has attached it. A device that was detached by force keeps its value until it is
  // closed.
  std::optional<std::string> identity() const;
  bool is_attached_to(const std::string& identity);
  uint64_t size_bytes() const;
  bool read_only() const;
  bool is_claimed() const;  // by a file system, or by a device on top of it

  // False if the device is open or attached. The kernel keeps a reference of its own to the socket.
  bool connect(const Offer& offer, int socket);
  // The kernel ignores the socket if the one that it has is alive.
  void reconnect(const std::string& identity, int socket);
  void disconnect();

  // Makes the kernel detach the device as soon as nobody has it open, which may be at once.
  void detach_when_closed(const std::string& identity);
  void stay_when_closed(const std::string& identity);

  // Readable when the kernel has given up the socket of any device.
  int notices() const;
  // Reads the notices, and says whether this device may have lost its socket.
  bool lost_socket();

 private:
  using Netlink = std::unique_ptr<nl_sock, void (*)(nl_sock*)>;
  using Attributes = std::function<void(nl_msg*)>;

  static Netlink open_netlink();
  int send(uint8_t command, const Attributes& add);  // gives libnl's error number, or zero
  int reconfigure(const std::string& identity, const Attributes& add);
  void check(int error) const;
  std::optional<std::string> read_attribute(const char* attribute) const;

  std::string path_;
  uint32_t index_;
  Netlink commands_;
  Netlink notices_;
  int family_;
};

}  // namespace lull
