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

// Blocks. Gives errno or zero.
int write_all(int fd, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(fd, text.data(), text.size());
    if (written < 0 && errno != EINTR) return errno;
    text.remove_prefix(std::max<ssize_t>(written, 0));
  }
  return 0;
}

}  // namespace

Recorder::Recorder(Host& host, std::string path)
    : host_(host),
      path_(std::move(path)),
      started_(host.loop().now()),
      lines_(kHeader),
      due_(host.loop(), [this] { write_soon(); }) {
  if (holds_other_data(path_)) {
    refuse_input("--record would overwrite {}, which is not a recording; name another file", path_);
  }
  // Non-blocking at first, so that a pipe without a reader is an error.
  file_ = Descriptor(open(path_.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NONBLOCK, 0644));
  if (!file_ || fcntl(file_.get(), F_SETFL, 0) != 0) {
    refuse_input("--record cannot write {}: {}", path_, describe_errno(errno));
  }
}

void Recorder::add(const Request& request) {
  if (given_up_) return;
  const int64_t nanoseconds = (host_.loop().now() - started_).count();
  fmt::format_to(std::back_inserter(lines_), "{}.{:09},{},{},{},{}\n", nanoseconds / std::nano::den,
                 nanoseconds % std::nano::den, size_t{request.client}, op_of(request), request.offset.bytes,
                 request.length);
  if (lines_.size() > kMaxUnwrittenBytes) give_up("the file is too slow for this load");
  if (!due_.armed()) due_.set(host_.loop().now() + kWritePeriod);
}

Task<> Recorder::stop() {
  due_.cancel();
  write_soon();
  co_await writing_;
}

void Recorder::write_soon() {
  if (writing_.done()) writing_ = write_lines();
}

Task<> Recorder::write_lines() {
  while (!lines_.empty()) {
    const std::string text = std::exchange(lines_, {});
    int problem = 0;
    const std::function<void()> work = [&] { problem = write_all(file_.get(), text); };
    co_await host_.run_blocking(work);
    if (problem != 0) {
      lines_.clear();
      give_up(describe_errno(problem));
    }
  }
}

void Recorder::give_up(const std::string& why) {
  if (!std::exchange(given_up_, true))
    log_warning(fmt::format("recording to {} has stopped: {}", path_, why));
}

}  // namespace lull
