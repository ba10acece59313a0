#include "storage/disk/run_program.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>

#include "storage/disk/descriptor.h"

namespace lull {
namespace {

using Clock = std::chrono::steady_clock;
constexpr size_t kLastWordsBytes = 300;

// The child gets a process group, none of our descriptors (a disk's lock goes with them), and none of
// our blocked or ignored signals. Returns an errno.
int spawn(std::vector<std::string> argv, const std::string& folder, int input, int output, pid_t& child) {
  std::vector<char*> words;
  words.reserve(argv.size() + 1);
  for (std::string& word : argv) words.push_back(word.data());
  words.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
  posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  if (!folder.empty()) posix_spawn_file_actions_addchdir_np(&actions, folder.c_str());

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

  const int error = ::posix_spawnp(&child, words[0], &actions, &attributes, words.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  return error;
}

// A file and not a pipe, so that nobody waits for a program that does not read it.
Descriptor open_input(const std::string& text) {
  if (text.empty()) return Descriptor(::open("/dev/null", O_RDONLY | O_CLOEXEC));
  Descriptor file(::memfd_create("input", MFD_CLOEXEC));
  if (!file || ::pwrite(file.get(), text.data(), text.size(), 0) != std::ssize(text)) return {};
  return file;
}

// Waits a little for output, and keeps its end.
void collect(pollfd& output, std::string& text, std::string* whole, int wait_ms) {
  if (::poll(&output, 1, wait_ms) <= 0) return;
  std::array<char, 65536> chunk;  // all that a pipe holds
  const ssize_t count = ::read(output.fd, chunk.data(), chunk.size());
  if (count <= 0) {
    output.fd = -1;  // from now on poll only waits
    return;
  }
  if (whole != nullptr && whole->size() < kMiB) whole->append(chunk.data(), count);
  text.append(chunk.data(), count);
  text.erase(0, text.size() - std::min(text.size(), kLastWordsBytes));
}

// For logs and JSON: one line of printable ASCII.
std::string last_words(std::string text) {
  for (char& letter : text) {
    const auto code = static_cast<unsigned char>(letter);
    if (code < ' ') letter = ' ';
    if (code > '~') letter = '?';
  }
  text.erase(text.find_last_not_of(' ') + 1);
  return text.empty() ? "" : ": " + text;
}

}  // namespace

std::string run_program(const std::vector<std::string>& argv, const std::string& folder, Duration timeout,
                        const ProgramIo& io) {
  const auto cannot_run = [&](int error) {
    return fmt::format("cannot run {}: {}", argv[0], describe_errno(error));
  };
  const Descriptor input = open_input(io.input);
  if (!input) return cannot_run(errno);
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return cannot_run(errno);
  const Descriptor reader(ends[0]);
  pid_t child = 0;
  const int error = spawn(argv, folder, input.get(), ends[1], child);
  ::close(ends[1]);
  if (error != 0) return cannot_run(error);

  // The pipe's end is no sign of the child's: a daemon that it started may keep the pipe open.
  const auto deadline = Clock::now() + timeout;
  pollfd output{.fd = reader.get(), .events = POLLIN};
  std::string text;
  int status = 0;
  pid_t reaped = 0;
  while ((reaped = ::waitpid(child, &status, WNOHANG)) == 0) {
    if (Clock::now() >= deadline || (io.cancelled != nullptr && *io.cancelled)) {
      ::kill(-child, SIGKILL);
      ::kill(child, SIGKILL);  // it may have left its group
      while (::waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
      return fmt::format("{} was killed after {:g} s{}", argv[0], to_seconds(timeout), last_words(text));
    }
    collect(output, text, io.output, 20);
  }
  if (reaped < 0) return fmt::format("cannot wait for {}: {}", argv[0], describe_errno(errno));
  collect(output, text, io.output, 0);

  if (WIFSIGNALED(status))
    return fmt::format("{} died of signal {}{}", argv[0], WTERMSIG(status), last_words(text));
  if (WEXITSTATUS(status) == 0) return "";
  return fmt::format("{} exited with {}{}", argv[0], WEXITSTATUS(status), last_words(text));
}

}  // namespace lull
