// The server's log, on stderr. Any thread. Control characters are escaped, so a message is one line.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace lull {

void log_info(std::string_view message);
void log_warning(std::string_view message);
void log_error(std::string_view message);

// While one exists, logging never waits for stderr. Lines that find no room are dropped and counted, and the
// log says how many once it flows again. Make it before the process has other threads.
class BackgroundLog {
 public:
  BackgroundLog();
  BackgroundLog(const BackgroundLog&) = delete;
  BackgroundLog& operator=(const BackgroundLog&) = delete;
  ~BackgroundLog();  // once the other threads have ended; flushes
};

// Each of these needs a BackgroundLog.
void print_without_waiting(std::string text);  // to stdout
uint64_t dropped_log_lines();
void flush_log();  // gives up on a file that takes nothing for a second

}  // namespace lull
