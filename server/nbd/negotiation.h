// The handshake, without I/O: each option that a client sends gives the bytes that answer it.
#pragma once

#include "server/nbd/export.h"
#include "server/nbd/protocol.h"

namespace lull::nbd {

enum class TlsMode : uint8_t { off, optional, required };

enum class Option : uint32_t {
  export_name = 1,
  abort = 2,
  list = 3,
  starttls = 5,
  info = 6,
  go = 7,
  structured_reply = 8,
  list_meta_context = 9,
  set_meta_context = 10,
  extended_headers = 11,
};

struct Answer {
  enum class Then : uint8_t { next_option, start_tls, transmit, close };

  std::string bytes;
  Then then = Then::next_option;
};

class Negotiation {
 public:
  // With a `refusal`, the client is told that in answer to its first option, and gets no further.
  Negotiation(const Export& served, TlsMode tls, std::string refusal)
      : export_(served), tls_(tls), refusal_(std::move(refusal)) {}

  static std::string greeting();
  bool accept_client_flags(uint32_t flags);
  Answer answer(Option option, std::string_view data);
  Answer answer_oversized(Option option);  // one whose data is past the limit, and is skipped

  Terms terms() const { return terms_; }
  const std::string& problem() const { return problem_; }  // why the client was last turned down

 private:
  enum class Reply : uint32_t;

  std::optional<Answer> turn_away(Option option);
  Answer export_name(std::string_view name);
  Answer start_tls();
  Answer choose_headers(Option option);
  Answer describe(Option option, std::string_view data);
  Answer meta_contexts(Option option, std::string_view data);
  Answer unknown_export(Option option, std::string_view name);
  Answer error(Option option, Reply type, const std::string& message);
  static std::string reply(Option option, Reply type, std::string_view data = {});

  bool is_served(std::string_view name) const { return name.empty() || name == export_.name(); }
  std::string size_and_flags() const;

  const Export& export_;
  TlsMode tls_;
  std::string refusal_;
  bool encrypted_ = false;
  bool pad_with_zeroes_ = true;
  Terms terms_;
  std::string problem_;
};

}  // namespace lull::nbd
