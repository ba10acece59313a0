#include "server/daemon/reloader.h"

#include <fmt/format.h>
#include <sys/signalfd.h>

#include <csignal>

#include "server/daemon/process.h"
#include "server/log.h"

namespace lull {

Reloader::Reloader(Host& host, const Config& config)
    : host_(host), config_(config), signals_(take_signals({SIGHUP})) {}

void Reloader::start(nbd::Server& nbd, AdminServer& web) {
  nbd_ = &nbd;
  web_ = &web;
  watch_ = host_.watch(signals_.get(), [this](Readiness) { on_signal(); });
  watch_->want({.read = true});
}

Task<> Reloader::stop() {
  watch_.reset();
  asked_ = false;
  if (!reloading_.done()) co_await reloading_;
}

void Reloader::on_signal() {
  if (signalfd_siginfo signal{}; read(signals_.get(), &signal, sizeof signal) <= 0) return;
  asked_ = true;
  if (reloading_.done()) reloading_ = reload_while_asked();
}

Task<> Reloader::reload_while_asked() {
  std::optional<nbd::TlsContext> nbd_tls;
  const std::function<void()> read_nbd_tls = [&] { nbd_tls.emplace(*config_.nbd.tls); };
  const std::function<void()> read_admin_tls = [this] { web_->reload_certificate(); };
  const std::function<void()> read_token = [this] { web_->reload_token(); };
  while (std::exchange(asked_, false)) {
    if (config_.nbd.tls) co_await reload("nbd.tls", read_nbd_tls);
    if (nbd_tls) nbd_->use_certificate(*nbd_tls);
    if (!config_.admin.certificate_file.empty()) co_await reload("admin.tls", read_admin_tls);
    if (!config_.admin.token_file.empty()) co_await reload("admin.token_file", read_token);
    log_info("SIGHUP is handled; changes to the config itself need a restart");
  }
}

Task<> Reloader::reload(const char* what, const std::function<void()>& read) {
  try {
    co_await host_.run_blocking(read);
    log_info(fmt::format("reloaded {}", what));
  } catch (const std::exception& error) {
    log_warning(
        fmt::format("kept the old {} until it is mended and SIGHUP is sent again: {}", what, error.what()));
  }
}

}  // namespace lull
