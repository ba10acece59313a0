#include "server/nbd/negotiation.h"

namespace lull::nbd {
namespace {

constexpr uint16_t kFixedNewstyle = 1 << 0;
constexpr uint16_t kNoZeroes = 1 << 1;
constexpr uint16_t kHandshakeFlags = kFixedNewstyle | kNoZeroes;
constexpr size_t kPaddingBytes = 124;

enum class Info : uint16_t { size_and_flags = 0, name = 1, description = 2, block_size = 3 };

constexpr std::string_view kAllocationContext = "base:allocation";
constexpr size_t kLoggedNameBytes = 100;

}  // namespace

enum class Negotiation::Reply : uint32_t {
  ack = 1,
  server = 2,
  info = 3,
  meta_context = 4,
  unsupported = 0x80000001,
  policy = 0x80000002,
  invalid = 0x80000003,
  tls_required = 0x80000005,
  unknown_export = 0x80000006,
  too_big = 0x80000009,
  extended_headers_required = 0x8000000a,
};

std::string Negotiation::greeting() { return pack(kGreetingMagic, kOptionMagic, kHandshakeFlags); }

bool Negotiation::accept_client_flags(uint32_t flags) {
  pad_with_zeroes_ = (flags & kNoZeroes) == 0;
  return (flags & ~uint32_t{kHandshakeFlags}) == 0;
}

Answer Negotiation::answer(Option option, std::string_view data) {
  if (std::optional<Answer> refused = turn_away(option)) return *refused;
  if (!data.empty() && (option == Option::list || option == Option::starttls ||
                        option == Option::structured_reply || option == Option::extended_headers)) {
    return error(option, Reply::invalid, "this option takes no data");
  }
  switch (option) {
    case Option::export_name: return export_name(data);
    case Option::abort: return {reply(option, Reply::ack), Answer::Then::close};
    case Option::list: {
      const std::string entry = pack(static_cast<uint32_t>(export_.name().size())) + export_.name();
      return {reply(option, Reply::server, entry) + reply(option, Reply::ack)};
    }
    case Option::starttls: return start_tls();
    case Option::info:
    case Option::go: return describe(option, data);
    case Option::structured_reply:
    case Option::extended_headers: return choose_headers(option);
    case Option::list_meta_context:
    case Option::set_meta_context: return meta_contexts(option, data);
  }
  return {reply(option, Reply::unsupported, "lull does not support this option")};
}

Answer Negotiation::answer_oversized(Option option) {
  if (std::optional<Answer> refused = turn_away(option)) return *refused;
  if (option == Option::set_meta_context) terms_.allocation_context = false;
  return error(option, Reply::too_big, "an option's data is limited to 64 KiB");
}

std::optional<Answer> Negotiation::turn_away(Option option) {
  if (option == Option::abort) return std::nullopt;
  if (!refusal_.empty()) return error(option, Reply::policy, refusal_);
  if (tls_ == TlsMode::required && !encrypted_ && option != Option::starttls) {
    return error(option, Reply::tls_required, "this server requires TLS");
  }
  return std::nullopt;
}

Answer Negotiation::export_name(std::string_view name) {
  if (terms_.extended_headers) {
    return error(Option::export_name, Reply::invalid, "extended headers need GO, not EXPORT_NAME");
  }
  if (!is_served(name)) return unknown_export(Option::export_name, name);
  return {size_and_flags() + std::string(pad_with_zeroes_ ? kPaddingBytes : 0, '\0'), Answer::Then::transmit};
}

Answer Negotiation::start_tls() {
  if (tls_ == TlsMode::off)
    return error(Option::starttls, Reply::policy, "this server is not set up for TLS");
  if (encrypted_) return error(Option::starttls, Reply::invalid, "TLS has already been started");
  encrypted_ = true;
  terms_ = {};  // anyone could have asked for them
  problem_.clear();
  return {reply(Option::starttls, Reply::ack), Answer::Then::start_tls};
}

Answer Negotiation::choose_headers(Option option) {
  if (terms_.extended_headers && option == Option::structured_reply) {
    return error(option, Reply::extended_headers_required, "extended headers have already been agreed on");
  }
  terms_.structured_replies = true;
  terms_.extended_headers = option == Option::extended_headers;
  return {reply(option, Reply::ack)};
}

Answer Negotiation::describe(Option option, std::string_view data) {
  Fields fields(data);
  const std::string_view name = fields.counted_bytes();
  bool wants_name = false;
  bool wants_description = false;
  bool wants_block_size = false;
  for (auto left = fields.number<uint16_t>(); left > 0 && !fields.overrun(); --left) {
    const auto wanted = fields.number<Info>();
    wants_name |= wanted == Info::name;
    wants_description |= wanted == Info::description;
    wants_block_size |= wanted == Info::block_size;
  }
  if (!fields.used_exactly()) return error(option, Reply::invalid, "the option's lengths do not add up");
  if (!is_served(name)) return unknown_export(option, name);

  std::string bytes = reply(option, Reply::info, pack(Info::size_and_flags) + size_and_flags());
  if (wants_name) bytes += reply(option, Reply::info, pack(Info::name) + export_.name());
  if (wants_description) bytes += reply(option, Reply::info, pack(Info::description) + export_.description());
  if (wants_block_size) {
    bytes += reply(option, Reply::info,
                   pack(Info::block_size, uint32_t{1}, uint32_t{kPageBytes}, kMaxPayloadBytes));
  }
  bytes += reply(option, Reply::ack);
  return {bytes, option == Option::go ? Answer::Then::transmit : Answer::Then::next_option};
}

Answer Negotiation::meta_contexts(Option option, std::string_view data) {
  const bool listing = option == Option::list_meta_context;
  if (!listing) terms_.allocation_context = false;  // even if the option fails
  if (!listing && !terms_.structured_replies) {
    return error(option, Reply::invalid, "ask for structured replies or extended headers first");
  }
  Fields fields(data);
  const std::string_view name = fields.counted_bytes();
  const auto queries = fields.number<uint32_t>();
  bool found = listing && queries == 0;
  for (uint32_t left = queries; left > 0 && !fields.overrun(); --left) {
    const std::string_view query = fields.counted_bytes();
    found |= query == kAllocationContext || (listing && query == "base:");
  }
  if (!fields.used_exactly()) return error(option, Reply::invalid, "the option's lengths do not add up");
  if (!is_served(name)) return unknown_export(option, name);

  if (!listing) terms_.allocation_context = found;
  const std::string context = pack(listing ? 0 : kAllocationContextId).append(kAllocationContext);
  return {(found ? reply(option, Reply::meta_context, context) : "") + reply(option, Reply::ack)};
}

// The name is not sent back, since it may not be a string that the protocol allows.
Answer Negotiation::unknown_export(Option option, std::string_view name) {
  Answer refused =
      error(option, Reply::unknown_export, "no such export; this server has \"" + export_.name() + '"');
  problem_ = "there is no export \"" + std::string(name.substr(0, kLoggedNameBytes)) + '"';
  return refused;
}

Answer Negotiation::error(Option option, Reply type, const std::string& message) {
  problem_ = message;
  if (option == Option::export_name) return {.then = Answer::Then::close};  // it has no way to say no
  return {reply(option, type, message)};
}

std::string Negotiation::reply(Option option, Reply type, std::string_view data) {
  return pack(kOptionReplyMagic, option, type, static_cast<uint32_t>(data.size())).append(data);
}

std::string Negotiation::size_and_flags() const {
  uint16_t flags = kHasFlags | kSendFlush | kSendFua | kCanMultiConn | kSendCache;
  flags |= export_.read_only() ? kReadOnly : kSendTrim | kSendWriteZeroes | kSendFastZero;
  if (terms_.structured_replies) flags |= kSendDontFragment;
  return pack(export_.size_bytes(), flags);
}

}  // namespace lull::nbd
