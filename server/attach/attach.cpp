// `lull attach`: connects, gives the kernel the socket, waits until that dies, and starts again.
#include "server/attach.h"

#include <fmt/format.h>
#include <poll.h>

#include <csignal>

#include "server/attach/device_lock.h"
#include "server/attach/uplink.h"
#include "server/daemon/process.h"
#include "server/log.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

// Between tries. It also lets the kernel finish with a dead socket, without which it would ignore the next.
constexpr std::chrono::milliseconds kPause = 1s;

// udev opens a device for a moment after each change.
constexpr std::chrono::milliseconds kCloseTick = 50ms;
constexpr int kCloseTicks = 40;

class Attachment {
 public:
  Attachment(std::string uri, const std::string& device)
      : uri_(std::move(uri)),
        stop_signals_(take_signals({SIGTERM, SIGINT})),
        device_(device),
        lock_(device_) {}

  void run() {
    take_over();
    do {
      if (identity_ && !device_.is_attached_to(*identity_)) {
        return log_info(fmt::format("{} has been detached by another program", device_.path()));
      }
      if (!uplink_) connect();
    } while (pause());
    notify_service_manager("STOPPING=1");
    if (identity_) leave();
  }

 private:
  // Finds the device as an earlier `lull attach` left it.
  void take_over() {
    const std::optional<std::string> identity = device_.identity();
    if (!identity) return;
    if (!identity->starts_with(kIdentityPrefix)) {
      refuse_conflict(
          "another program has attached {}; choose another device, or unmount and detach this one",
          device_.path());
    }
    if (!device_.is_attached_to(*identity)) return;
    device_.stay_when_closed(*identity);
    identity_ = identity;
    report(log_info, fmt::format("took over {}, which was still attached", device_.path()));
    notify_service_manager("READY=1");
  }

  void connect() {
    std::string obstacle;
    try {
      uplink_.emplace(uri_);
    } catch (const Refusal& refusal) {
      if (refusal.kind() == Refusal::Kind::bad_input) {
        refuse_input("cannot use the URI \"{}\": {}; give one such as nbd://127.0.0.1/vol", uri_,
                     refusal.what());
      }
      obstacle = refusal.what();
    }
    if (uplink_) obstacle = identity_ ? resume() : begin();
    if (obstacle.empty()) return;
    uplink_.reset();
    report(log_warning, fmt::format("{} waits for {}: {}", device_.path(), uri_, obstacle));
  }

  // This and `resume` give what stands in the way, if anything.
  std::string begin() {
    const Offer& offer = uplink_->offer();
    note_boot();
    if (!device_.connect(offer, uplink_->socket())) return "the device is still in use; unmount or close it";
    identity_ = offer.identity;
    report(log_info,
           fmt::format("attached {} to {} ({})", device_.path(), uri_, format_bytes(offer.size_bytes)));
    notify_service_manager("READY=1");
    return "";
  }

  std::string resume() {
    const Offer& offer = uplink_->offer();
    if (offer.identity != *identity_) {
      return fmt::format("it now serves another volume ({}, not {}); serve the first one again",
                         offer.identity, *identity_);
    }
    if (offer.size_bytes < device_.size_bytes()) {
      return "the volume is now smaller than the device; serve it from its current disks";
    }
    if ((offer.flags & nbd::kReadOnly) != 0 && !device_.read_only()) {
      return "the volume is now read-only; serve it for writing again";
    }
    if (may_have_lost_writes()) give_up();
    note_boot();
    device_.lost_socket();  // the notices so far are about earlier sockets
    device_.reconnect(*identity_, uplink_->socket());
    report(log_info, fmt::format("reconnected {} to {}", device_.path(), uri_));
    if (offer.size_bytes >= device_.size_bytes() + offer.block_bytes) {
      log_info(
          fmt::format("the volume has grown to {}; to use the new room, unmount {} and restart `lull attach`",
                      format_bytes(offer.size_bytes), device_.path()));
    }
    return "";
  }

  // An answered write outlives the server, but only a flushed one outlives the server's machine.
  bool may_have_lost_writes() const {
    const std::optional<nbd::Description>& now = uplink_->description();
    const std::string boot = lock_.server_boot();
    return now && !now->was_clean && !boot.empty() && boot != now->boot && !device_.read_only();
  }

  void note_boot() { lock_.set_server_boot(uplink_->description() ? uplink_->description()->boot : ""); }

  // A file system recovers from a power cut only if it knows of it. If it carried on, it would build on
  // writes that are gone.
  [[noreturn]] void give_up() {
    device_.disconnect();
    refuse_as(
        Refusal::Kind::unavailable,
        "the server's machine has restarted without a clean stop, so writes that were not flushed may be "
        "lost, as in a power cut. {} has been detached; unmount it, attach it and mount it again",
        device_.path());
  }

  // Waits for a moment, and drops the uplink if it has died. False if a signal says to stop.
  bool pause() {
    // After a take-over the kernel may still have an older socket, of whose end only its notices tell.
    std::array<pollfd, 3> sources{{{.fd = stop_signals_.get(), .events = POLLIN},
                                   {.fd = uplink_ ? uplink_->socket() : -1, .events = POLLRDHUP},
                                   {.fd = uplink_ ? device_.notices() : -1, .events = POLLIN}}};
    poll(sources.data(), sources.size(), kPause.count());
    if (sources[0].revents != 0) return false;
    if (sources[1].revents == 0 && (sources[2].revents == 0 || !device_.lost_socket())) return true;
    uplink_.reset();
    report(log_warning, fmt::format("{} has lost its connection", device_.path()));
    return pause();
  }

  // It fails no request, so that this process can be restarted under a mounted file system.
  void leave() {
    if (!device_.is_attached_to(*identity_)) return;
    device_.detach_when_closed(*identity_);
    for (int tick = 0; tick < kCloseTicks && device_.identity(); ++tick)
      std::this_thread::sleep_for(kCloseTick);
    if (!device_.identity()) return log_info(fmt::format("detached {}", device_.path()));
    log_warning(
        fmt::format("{} is in use, so it stays attached until it is closed. With TLS, or once the server "
                    "restarts, its requests wait until `lull attach` runs again",
                    device_.path()));
  }

  // Says each state once, however long it lasts.
  void report(void (*log)(std::string_view), const std::string& state) {
    if (std::exchange(state_, state) == state) return;
    log(state);
    notify_service_manager("STATUS=" + printable(state));
  }

  std::string uri_;
  Descriptor stop_signals_;
  NbdDevice device_;
  DeviceLock lock_;
  std::optional<std::string> identity_;  // once the device is attached
  std::optional<Uplink> uplink_;
  std::string state_;
};

}  // namespace

void attach(const std::string& uri, const std::string& device) {
  prepare_process();
  std::signal(SIGHUP, SIG_IGN);
  const BackgroundLog log;
  Attachment(uri, device).run();
}

void detach(const std::string& device, bool force) {
  NbdDevice attached(device);
  if (!attached.identity()) refuse_as(Refusal::Kind::not_found, "{} is not attached", device);
  if (!force && attached.is_claimed()) {
    refuse_conflict("{} is in use; unmount it first. If that hangs, start the server and `lull attach` again",
                    device);
  }
  attached.disconnect();
}

}  // namespace lull
