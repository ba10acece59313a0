// The three ways to go wrong: I/O returns an Error, a command throws a Refusal, a bug aborts.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

namespace lull {

enum class Error : uint8_t {
  none,
  io,
  no_space,
  invalid,
  read_only,
  unsupported,
  timed_out,
  lost,        // the disk itself, for good
  unreadable,  // a sector that a write covers only in part
  corrupt,     // what was read does not match its checksum
};

constexpr bool failed(Error error) { return error != Error::none; }
// A write that fails so is no reason to give up its disk.
constexpr bool spares_disk(Error error) { return error == Error::no_space || error == Error::unreadable; }
// Even a read that fails so is.
constexpr bool condemns_disk(Error error) { return error == Error::timed_out || error == Error::lost; }
const char* describe(Error error);

// Its text is for the user: it names the cause and what to do. Nothing was changed.
class Refusal : public std::runtime_error {
 public:
  enum class Kind : uint8_t {
    bad_input,    // exit 2, HTTP 400
    not_found,    // exit 1, HTTP 404
    conflict,     // exit 1, HTTP 409
    unavailable,  // exit 1, HTTP 503
  };

  Refusal(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}
  Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

[[noreturn]] void broken_invariant(const char* what);

// Checked in release builds too: stopping is safer for the data than carrying on.
inline void ensure(bool holds, const char* what) {
  if (!holds) [[unlikely]]
    broken_invariant(what);
}

}  // namespace lull
