// SIGHUP makes the server read its certificates and its token again, while it goes on serving.
#pragma once

#include <optional>

#include "server/nbd/server.h"
#include "web/admin_server.h"

namespace lull {

class Reloader {
 public:
  // Make it before any other thread starts. A signal that comes before `start` waits for it.
  Reloader(Host& host, const Config& config);

  void start(nbd::Server& nbd, AdminServer& web);
  // Waits for a reload that is under way. It must finish before the servers are destroyed.
  Task<> stop();

 private:
  void on_signal();
  Task<> reload_while_asked();
  // Runs `read` off the engine thread and logs the outcome. What fails to load stays as it was.
  Task<> reload(const char* what, const std::function<void()>& read);

  Host& host_;
  const Config& config_;
  Descriptor signals_;
  std::unique_ptr<Watch> watch_;
  nbd::Server* nbd_ = nullptr;
  AdminServer* web_ = nullptr;
  bool asked_ = false;
  Task<> reloading_;
};

}  // namespace lull
