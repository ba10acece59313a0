#include "server/log.h"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <cstdlib>
#include <ctime>
#include <mutex>

#include "server/spool.h"
#include "storage/base/error.h"
#include "storage/base/text.h"

namespace lull {
namespace {

constexpr Duration kFlushPatience = std::chrono::seconds(1);

std::string make_line(std::string_view level, std::string_view message) {
  const bool journal_adds_time = std::getenv("JOURNAL_STREAM") != nullptr;
  if (journal_adds_time) return fmt::format("{}: {}\n", level, printable(message));
  timespec now{};
  std::timespec_get(&now, TIME_UTC);
  std::tm local{};
  localtime_r(&now.tv_sec, &local);
  return fmt::format("{:%Y-%m-%d %H:%M:%S}.{:03} {}: {}\n", local, now.tv_nsec / std::micro::den, level,
                     printable(message));
}

std::string describe_gap(uint64_t lines) {
  return make_line("warning",
                   fmt::format("{} lines of the log were dropped, since stderr did not take them", lines));
}

Descriptor duplicate(int fd) { return Descriptor(fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1)); }

// One for each, since either may be stuck while the other flows.
struct Spools {
  Spool errors{duplicate(STDERR_FILENO), {.limit_bytes = 256 * kKiB, .describe_gap = describe_gap}};
  Spool output{duplicate(STDOUT_FILENO), {}};
};

// Null without a BackgroundLog. A thread that is stuck in a write may outlive that, and log when it fails.
std::mutex spools_mutex;
std::shared_ptr<Spools> current_spools;

std::shared_ptr<Spools> spools() {
  const std::lock_guard lock(spools_mutex);
  return current_spools;
}

std::shared_ptr<Spools> required_spools() {
  std::shared_ptr<Spools> found = spools();
  ensure(found != nullptr, "the log is in the background");
  return found;
}

void write(std::string_view level, std::string_view message) {
  std::string line = make_line(level, message);
  if (const std::shared_ptr<Spools> background = spools()) {
    background->errors.add(std::move(line));
  } else {
    std::fwrite(line.data(), 1, line.size(), stderr);
  }
}

}  // namespace

void log_info(std::string_view message) { write("info", message); }
void log_warning(std::string_view message) { write("warning", message); }
void log_error(std::string_view message) { write("error", message); }

BackgroundLog::BackgroundLog() {
  const std::lock_guard lock(spools_mutex);
  ensure(current_spools == nullptr, "there is one background log");
  current_spools = std::make_shared<Spools>();
}

BackgroundLog::~BackgroundLog() {
  flush_log();
  const std::lock_guard lock(spools_mutex);
  current_spools.reset();
}

void print_without_waiting(std::string text) { required_spools()->output.add(std::move(text)); }

uint64_t dropped_log_lines() { return required_spools()->errors.lost(); }

void flush_log() {
  const std::shared_ptr<Spools> background = required_spools();
  background->output.drain(kFlushPatience);
  background->errors.drain(kFlushPatience);
}

}  // namespace lull
