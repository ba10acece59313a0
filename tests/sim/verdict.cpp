#include "tests/sim/verdict.h"

#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

namespace lull::sim {
namespace {

std::string repeat_line;
bool verbose_trace = false;

void print_repeat_line(int /*signal*/ = 0) {
  if (write(STDERR_FILENO, repeat_line.data(), repeat_line.size()) < 0) return;
}

}  // namespace

void begin_seed(const std::string& command_to_repeat) {
  repeat_line = "to repeat: " + command_to_repeat + "\n";
  struct sigaction action{};
  action.sa_handler = print_repeat_line;
  action.sa_flags = static_cast<int>(SA_RESETHAND);
  sigaction(SIGABRT, &action, nullptr);
#if !defined(__SANITIZE_ADDRESS__)
  sigaction(SIGSEGV, &action, nullptr);
#endif
}

void set_verbose(bool verbose) { verbose_trace = verbose; }
bool is_verbose() { return verbose_trace; }

void violation(const std::string& what) {
  std::fflush(stdout);
  std::fprintf(stderr, "violation: %s\n", what.c_str());
  print_repeat_line();
  std::_Exit(kViolationStatus);
}

}  // namespace lull::sim
