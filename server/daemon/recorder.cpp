#include "server/daemon/recorder.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <fstream>

#include "server/log.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

constexpr std::string_view kHeader = "seconds,client,op,offset,bytes\n";
constexpr size_t kMaxUnwrittenBytes = 32 * kMiB;
constexpr Duration kWritePeriod = std::chrono::milliseconds(200);
constexpr Duration kStopPatience = std::chrono::seconds(5);

bool holds_other_data(const std::string& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) return false;
  if (!S_ISREG(status.st_mode) || status.st_size == 0) return S_ISBLK(status.st_mode);
  std::string start(kHeader.size(), '\0');
  std::ifstream(path).read(start.data(), std::ssize(start));
  return start != kHeader;
}

const char* op_of(const Request& request) {
  switch (request.kind) {
    case Request::Kind::read: return "read";
    case Request::Kind::write: return request.fua ? "write-fua" : "write";
    case Request::Kind::zero: return request.fua ? "zero-fua" : "zero";
    case Request::Kind::flush: return "flush";
    default: return "cache";
  }
}

Descriptor open_recording(const std::string& path) {
  if (holds_other_data(path)) {
    refuse_input("--record would overwrite {}, which is not a recording; name another file", path);
  }
  // Non-blocking, so that a pipe without a reader is an error.
  Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NONBLOCK, 0644));
  if (!file) refuse_input("--record cannot write {}: {}", path, describe_errno(errno));
  return file;
}

void warn_of_end(const std::string& path, const std::string& why) {
  log_warning(fmt::format("recording to {} has stopped: {}", path, why));
}

}  // namespace

Recorder::Recorder(Host& host, const std::string& path)
    : host_(host),
      path_(path),
      spool_(open_recording(path),
             {.limit_bytes = kMaxUnwrittenBytes, .on_end = std::bind_front(warn_of_end, path)}),
      started_(host.loop().now()),
      lines_(kHeader),
      due_(host.loop(), [this] { hand_over(); }) {}

void Recorder::add(const Request& request) {
  const int64_t nanoseconds = (host_.loop().now() - started_).count();
  fmt::format_to(std::back_inserter(lines_), "{}.{:09},{},{},{},{}\n", nanoseconds / std::nano::den,
                 nanoseconds % std::nano::den, size_t{request.client}, op_of(request), request.offset.bytes,
                 request.length);
  if (!due_.armed()) due_.set(host_.loop().now() + kWritePeriod);
}

Task<> Recorder::stop() {
  due_.cancel();
  hand_over();
  const std::function<void()> drain = [this] {
    if (!spool_.drain(kStopPatience)) warn_of_end(path_, "it did not take the last requests");
  };
  co_await host_.run_blocking(drain);
}

void Recorder::hand_over() { spool_.add(std::exchange(lines_, {})); }

}  // namespace lull
