#include "tools/replay/memory_guard.h"

#include <unistd.h>

#include <cstdio>
#include <cstdlib>

#include "storage/base/text.h"

namespace lull {
namespace {

std::string& last_words() {
  static std::string words;
  return words;
}

[[noreturn]] void end_process() {
  std::fputs(last_words().c_str(), stderr);
  std::_Exit(2);
}

}  // namespace

MemoryGuard::MemoryGuard(const std::string& message) : previous_(std::get_new_handler()) {
  const char* past_progress = isatty(STDERR_FILENO) != 0 ? "\n" : "";
  last_words() = past_progress + ("lull: " + printable(message)) + "\n";
  std::set_new_handler(end_process);
}

MemoryGuard::~MemoryGuard() { std::set_new_handler(previous_); }

}  // namespace lull
