#include "server/nbd/command.h"

namespace lull::nbd {
namespace {

using Type = Command::Type;

constexpr uint16_t kFua = 1 << 0;
constexpr uint16_t kNoHole = 1 << 1;
constexpr uint16_t kDontFragment = 1 << 2;
constexpr uint16_t kOneRun = 1 << 3;
constexpr uint16_t kFastZero = 1 << 4;
constexpr uint16_t kHasPayload = 1 << 5;

enum class Chunk : uint16_t {
  none = 0,
  data = 1,
  block_status = 5,
  extended_block_status = 6,
  error = 0x8001
};
constexpr uint16_t kLastChunk = 1;

constexpr uint32_t kHoleOfZeros = 3;
constexpr size_t kMaxRuns = 500;  // the client asks again for the rest

template <class... Numbers>
Message message(Buffer body, Numbers... head) {
  static_assert((sizeof(Numbers) + ...) <= sizeof(Message::head));
  Message made{.head_bytes = (sizeof(Numbers) + ...), .body = std::move(body)};
  char* out = made.head.data();
  ((out = put(out, head)), ...);
  return made;
}

// Every structured reply is a single chunk.
template <class... Numbers>
Message chunk(const Command& command, Terms terms, Chunk type, Buffer body, Numbers... fields) {
  const uint64_t length = (body.size() + ... + sizeof(Numbers));
  if (terms.extended_headers) {
    return message(std::move(body), kExtendedChunkMagic, kLastChunk, type, command.cookie, command.offset,
                   length, fields...);
  }
  return message(std::move(body), kChunkMagic, kLastChunk, type, command.cookie,
                 static_cast<uint32_t>(length), fields...);
}

uint16_t allowed_flags(Type type, Terms terms) {
  switch (type) {
    case Type::read: return terms.structured_replies ? kFua | kDontFragment : kFua;
    case Type::write: return terms.extended_headers ? kFua | kHasPayload : kFua;
    case Type::write_zeroes: return kFua | kNoHole | kFastZero;
    case Type::block_status: return kFua | kOneRun;
    default: return kFua;
  }
}

Request::Kind kind_of(Type type) {
  switch (type) {
    case Type::read: return Request::Kind::read;
    case Type::write: return Request::Kind::write;
    case Type::flush: return Request::Kind::flush;
    case Type::cache: return Request::Kind::cache;
    case Type::trim:
    case Type::write_zeroes: return Request::Kind::zero;
    default: broken_invariant("a command for the volume has been checked");
  }
}

Errno errno_of(Error error, const Command& command) {
  switch (error) {
    case Error::no_space: return Errno::no_space;
    case Error::invalid: return Errno::invalid;
    case Error::read_only: return Errno::not_permitted;
    case Error::unsupported: return (command.flags & kFastZero) != 0 ? Errno::not_supported : Errno::io;
    default: return Errno::io;
  }
}

}  // namespace

Message raw_message(std::string_view bytes) {
  Message made{.body = Buffer::allocate(bytes.size())};
  bytes.copy(reinterpret_cast<char*>(made.body.data()), bytes.size());
  return made;
}

std::optional<Command> parse_command(std::string_view header) {
  Fields fields(header);
  const bool extended = header.size() == kExtendedHeaderBytes;
  if (fields.number<uint32_t>() != (extended ? kExtendedRequestMagic : kRequestMagic)) return std::nullopt;
  return Command{.flags = fields.number<uint16_t>(),
                 .type = fields.number<Type>(),
                 .cookie = fields.number<uint64_t>(),
                 .offset = fields.number<uint64_t>(),
                 .length = extended ? fields.number<uint64_t>() : fields.number<uint32_t>()};
}

// The protocol wants the flag on a write too, but QEMU 10.0 leaves it out.
uint64_t payload_bytes(const Command& command, Terms terms) {
  const bool flagged = terms.extended_headers && (command.flags & kHasPayload) != 0;
  return flagged || command.type == Type::write ? command.length : 0;
}

std::optional<Failure> check_command(const Command& command, Terms terms, const Export& served) {
  const Type type = command.type;
  if (type > Type::block_status) return Failure{Errno::invalid, "unknown command"};
  if ((command.flags & ~allowed_flags(type, terms)) != 0) {
    return Failure{Errno::invalid, "a flag does not apply to this command"};
  }
  if (type == Type::flush && (command.offset != 0 || command.length != 0)) {
    return Failure{Errno::invalid, "a flush takes no offset or length"};
  }
  const bool writes = type == Type::write || type == Type::write_zeroes;
  if ((writes || type == Type::trim) && served.read_only()) {
    return Failure{Errno::not_permitted, "the export is read-only"};
  }
  if (command.moves_data() && command.length > kMaxPayloadBytes) {
    return Failure{Errno::invalid, "a read or a write is limited to 64 MiB"};
  }
  const uint64_t size_bytes = served.size_bytes();
  if (command.offset > size_bytes || command.length > size_bytes - command.offset) {
    return Failure{writes ? Errno::no_space : Errno::invalid, "the range goes past the end of the export"};
  }
  if (type == Type::block_status) {
    if (!terms.allocation_context) return Failure{Errno::invalid, "no metadata context was selected"};
    if (command.length == 0) return Failure{Errno::invalid, "an empty range has no status"};
  }
  return std::nullopt;
}

Request to_request(const Command& command, ClientId client, Buffer data) {
  const Request::Kind kind = kind_of(command.type);
  const bool changes = kind == Request::Kind::write || kind == Request::Kind::zero;
  return {.kind = kind,
          .client = client,
          .offset = {command.offset},
          .length = command.length,
          .data = std::move(data),
          .fua = changes && (command.flags & kFua) != 0,
          .keep_allocated = (command.flags & kNoHole) != 0,
          .only_if_fast = (command.flags & kFastZero) != 0,
          .is_trim = command.type == Type::trim};
}

Message outcome_reply(const Command& command, Terms terms, Error error, Buffer data) {
  if (failed(error)) return failure_reply(command, terms, {errno_of(error, command), describe(error)});
  const bool is_read = command.type == Type::read;
  if (!is_read) data = {};
  if (!(is_read ? terms.structured_replies : terms.extended_headers))
    return message(std::move(data), kSimpleReplyMagic, uint32_t{0}, command.cookie);
  if (data.size() == 0) return chunk(command, terms, Chunk::none, {});
  return chunk(command, terms, Chunk::data, std::move(data), command.offset);
}

Message block_status_reply(const Command& command, Terms terms, const Export& served) {
  const size_t max_runs = (command.flags & kOneRun) != 0 ? 1 : kMaxRuns;
  const std::vector<Allocation> runs = served.allocation({command.offset}, command.length, max_runs);
  std::string bytes = terms.extended_headers ? pack(static_cast<uint32_t>(runs.size())) : "";
  for (const Allocation& run : runs) {
    const uint32_t status = run.hole ? kHoleOfZeros : 0;
    bytes += terms.extended_headers ? pack(run.length, uint64_t{status})
                                    : pack(static_cast<uint32_t>(run.length), status);
  }
  const Chunk type = terms.extended_headers ? Chunk::extended_block_status : Chunk::block_status;
  return chunk(command, terms, type, raw_message(bytes).body, kAllocationContextId);
}

Message failure_reply(const Command& command, Terms terms, Failure failure) {
  if (!terms.structured_replies) return message({}, kSimpleReplyMagic, failure.code, command.cookie);
  return chunk(command, terms, Chunk::error, raw_message(failure.message).body, failure.code,
               static_cast<uint16_t>(failure.message.size()));
}

}  // namespace lull::nbd
