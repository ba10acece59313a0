// A stream of bytes that never blocks: a socket, TLS over one, or a script in a test.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <span>
#include <string>

namespace lull::nbd {

struct Moved {
  // Why no bytes were moved. Under TLS, receiving may have to wait until the socket can be written.
  enum class Stop : uint8_t { none, needs_read, needs_write, ended, broken };

  size_t bytes = 0;
  Stop stop = Stop::none;
};

class Transport {
 public:
  virtual ~Transport() = default;

  virtual int fd() const = 0;
  virtual Moved receive(std::span<std::byte> into) = 0;
  // What was not taken must come first in the next call.
  virtual Moved send(std::span<const iovec> parts) = 0;

  virtual bool has_buffered() const { return false; }  // input that the descriptor no longer shows
  virtual bool hung_up() const = 0;                    // even if input is left
  virtual std::string problem() const = 0;             // once broken
};

}  // namespace lull::nbd
