// Who may use the admin server: the holder of the token, and never another site's page. Without a token,
// changes may be kept to root and the server's own user.
#pragma once

#include <mutex>
#include <optional>

#include "input/admin_settings.h"
#include "web/http/message.h"

namespace lull {

class Guard {
 public:
  explicit Guard(const AdminSettings& settings);

  // Reads the token again. After a Refusal the old one stays in force. Any thread may call it.
  void load_token(const std::string& file);

  // The reply that turns the request away, if it is not to be served.
  std::optional<HttpReply> objection(const HttpRequest& request) const;

 private:
  bool is_our_host(std::string_view host) const;
  bool is_from_another_site(const HttpRequest& request) const;
  bool may_use_api(const HttpRequest& request) const;

  bool on_loopback_;
  bool others_only_look_;
  std::vector<std::string> hosts_;
  mutable std::mutex token_mutex_;
  std::string token_digest_;  // empty if no token is needed
};

}  // namespace lull
