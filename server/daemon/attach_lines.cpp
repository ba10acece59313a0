#include "server/daemon/attach_lines.h"

#include <fmt/format.h>
#include <unistd.h>

#include <array>
#include <climits>

#include "input/text.h"
#include "web/http/url.h"

namespace lull {
namespace {

// QEMU's options are split at single commas.
std::string for_qemu(const std::string& value) {
  std::string doubled;
  for (const char letter : value) doubled.append(letter == ',' ? 2 : 1, letter);
  return doubled;
}

Address as_clients_see_it(Address address) {
  if (address.host == "0.0.0.0" || address.host == "::") {
    std::array<char, HOST_NAME_MAX + 1> name{};
    gethostname(name.data(), name.size() - 1);
    address.host = name.data();
  }
  return address;
}

std::string uri_of(const Address& at, const std::string& volume, const char* scheme) {
  if (at.unix_path.empty()) return fmt::format("{}://{}/{}", scheme, to_string(at), percent_encode(volume));
  return fmt::format("{}+unix:///{}?socket={}", scheme, percent_encode(volume),
                     percent_encode(at.unix_path, "/"));
}

std::string lull_line(const NbdConfig& nbd, const Address& at, const std::string& volume) {
  std::string uri = uri_of(at, volume, nbd.tls ? "nbds" : "nbd");
  if (nbd.tls) uri += fmt::format("{}tls-certificates=CERTIFICATES", at.unix_path.empty() ? '?' : '&');
  return fmt::format("sudo lull attach {} /dev/nbd0", shell_word(uri));
}

std::string nbd_client_line(const NbdConfig& nbd, const Address& at, const std::string& volume,
                            bool read_only) {
  const std::string server = at.unix_path.empty() ? fmt::format("{} {}", shell_word(at.host), at.port)
                                                  : "-unix " + shell_word(at.unix_path);
  // With one connection and no time-out, the kernel waits for as long as any disk takes.
  std::string line = fmt::format("sudo nbd-client {} /dev/nbd0 -name {}", server, shell_word(volume));
  if (read_only) line += " -readonly";
  if (nbd.tls) line += " -enable-tls -cacertfile CA.pem";
  if (nbd.tls && !nbd.tls->client_ca_file.empty()) line += " -certfile CERT.pem -keyfile KEY.pem";
  return line;
}

std::string qemu_line(const NbdConfig& nbd, const Address& at, const std::string& volume, bool read_only) {
  const std::string uri = for_qemu(uri_of(at, volume, "nbd"));
  // The delay is the longest restart that lull.service allows, and a wake-up after it.
  const std::string drive =
      fmt::format("file={},format=raw,if=virtio,file.reconnect-delay=2400,{}{}", uri,
                  read_only ? "readonly=on" : "discard=unmap", nbd.tls ? ",file.tls-creds=tls" : "");
  const char* credentials = nbd.tls ? " -object tls-creds-x509,id=tls,endpoint=client,dir=CERTIFICATES" : "";
  return fmt::format("qemu-system-x86_64{} -drive {}", credentials, shell_word(drive));
}

}  // namespace

std::string attach_lines(const NbdConfig& nbd, const std::string& volume, bool read_only) {
  const Address at = as_clients_see_it(nbd.listen);
  return fmt::format("  {}\n  {}\n  {}\n", lull_line(nbd, at, volume),
                     nbd_client_line(nbd, at, volume, read_only), qemu_line(nbd, at, volume, read_only));
}

}  // namespace lull
