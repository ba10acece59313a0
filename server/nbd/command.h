// The transmission phase, without I/O: reading a command, judging it, and wording its reply.
#pragma once

#include <array>
#include <optional>

#include "server/nbd/export.h"
#include "server/nbd/protocol.h"

namespace lull::nbd {

struct Command {
  enum class Type : uint16_t { read, write, disconnect, flush, trim, cache, write_zeroes, block_status };

  uint16_t flags = 0;
  Type type = Type::read;
  uint64_t cookie = 0;
  uint64_t offset = 0;
  uint64_t length = 0;

  bool moves_data() const { return type == Type::read || type == Type::write; }
};

enum class Errno : uint32_t {
  not_permitted = 1,
  io = 5,
  no_memory = 12,
  invalid = 22,
  no_space = 28,
  not_supported = 95
};

struct Failure {
  Errno code;
  std::string_view message;  // a literal
};

// Bytes for the client. A reply without text of its own costs no allocation.
struct Message {
  std::array<char, kExtendedHeaderBytes + sizeof(uint64_t)> head{};
  uint32_t head_bytes = 0;
  Buffer body;
};

Message raw_message(std::string_view bytes);

// Of a header of either size. No value if it lacks that size's magic number: the stream has lost its place.
std::optional<Command> parse_command(std::string_view header);
uint64_t payload_bytes(const Command& command, Terms terms);  // between its header and the next
std::optional<Failure> check_command(const Command& command, Terms terms, const Export& served);

// These take a command that has passed the check.
Request to_request(const Command& command, ClientId client, Buffer data);
Message outcome_reply(const Command& command, Terms terms, Error error, Buffer data);
Message block_status_reply(const Command& command, Terms terms, const Export& served);

Message failure_reply(const Command& command, Terms terms, Failure failure);

}  // namespace lull::nbd
