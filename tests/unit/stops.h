// Tests that an assertion fires.
#pragma once

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <functional>
#include <string>

namespace lull {

// Runs `misuse` in a child process. True if that aborts with a message that has `expected` in it.
inline bool stops_with(const std::string& expected, const std::function<void()>& misuse) {
  std::array<int, 2> ends{};
  if (pipe(ends.data()) != 0) return false;
  const pid_t child = fork();
  if (child == 0) {
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    std::signal(SIGABRT, SIG_DFL);
    dup2(ends[1], STDERR_FILENO);
    misuse();
    _exit(0);
  }
  close(ends[1]);
  std::string message;
  for (char letter = 0; read(ends[0], &letter, 1) == 1;) message += letter;
  close(ends[0]);
  int status = 0;
  return waitpid(child, &status, 0) == child && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT &&
         message.find(expected) != std::string::npos;
}

}  // namespace lull
