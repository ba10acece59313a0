#include "server/daemon/process.h"

#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <csignal>
#include <cstdlib>

#include "server/log.h"
#include "storage/base/types.h"

namespace lull {
namespace {

// Wrappers such as timeout(1) pass one signal on twice.
constexpr Duration kSameSignalWithin = std::chrono::seconds(2);

}  // namespace

Descriptor take_signals(std::initializer_list<int> numbers) {
  sigset_t taken;
  sigemptyset(&taken);
  for (const int number : numbers) sigaddset(&taken, number);
  pthread_sigmask(SIG_BLOCK, &taken, nullptr);
  Descriptor signals(signalfd(-1, &taken, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!signals) throw std::system_error(errno, std::generic_category(), "signalfd");
  return signals;
}

void prepare_process() {
  // Otherwise, when memory is short, the kernel may make this process wait for pages to be written to the
  // very device that it serves. Threads inherit it. Without CAP_SYS_RESOURCE it fails, and nothing changes.
  prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  // Left to itself, glibc soon takes large buffers from its heap, and then cannot give them back.
  mallopt(M_MMAP_THRESHOLD, 4 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 64 * kMiB);
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // Log rotation sends these to many servers, and by default they kill.
  std::signal(SIGUSR1, SIG_IGN);
  std::signal(SIGUSR2, SIG_IGN);
}

void notify_service_manager(std::string_view state) {
  const char* variable = std::getenv("NOTIFY_SOCKET");
  const std::string_view path = variable != nullptr ? variable : "";
  sockaddr_un where{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof where.sun_path) return;
  path.copy(where.sun_path, path.size());
  if (path[0] == '@') where.sun_path[0] = '\0';  // the abstract namespace
  const Descriptor manager(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (sendto(manager.get(), state.data(), state.size(), 0, reinterpret_cast<const sockaddr*>(&where),
             offsetof(sockaddr_un, sun_path) + path.size()) < 0) {
    log_warning("cannot notify the service manager: " + describe_errno(errno));
  }
}

StopSignal::StopSignal(Host& host)
    : loop_(host.loop()),
      signals_(take_signals({SIGTERM, SIGINT})),
      watch_(host.watch(signals_.get(), [this](Readiness) { on_signal(); })),
      received_(loop_) {
  watch_->want({.read = true});
}

Task<> StopSignal::wait() {
  while (received_at_ == kNever) co_await received_.wait();
}

void StopSignal::on_signal() {
  if (signalfd_siginfo signal{}; read(signals_.get(), &signal, sizeof signal) <= 0) return;
  if (received_at_ == kNever) {
    received_at_ = loop_.now();
    received_.notify();
  } else if (loop_.now() - received_at_ > kSameSignalWithin) {
    log_warning("stopped at once by a second signal; the next start will recover the volume");
    flush_log();
    std::_Exit(EXIT_FAILURE);
  }
}

}  // namespace lull
