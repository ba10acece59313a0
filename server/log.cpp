#include "server/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <cstdlib>

namespace lull {
namespace {

spdlog::logger make_logger() {
  spdlog::logger logger("lull", std::make_shared<spdlog::sinks::stderr_sink_mt>());
  const bool journal_adds_time = std::getenv("JOURNAL_STREAM") != nullptr;
  logger.set_pattern(journal_adds_time ? "%l: %v" : "%Y-%m-%d %H:%M:%S.%e %l: %v");
  return logger;
}

void write(spdlog::level::level_enum level, std::string_view message) {
  static spdlog::logger logger = make_logger();
  std::string line;
  for (const char byte : message) {
    const auto code = static_cast<unsigned char>(byte);
    const bool c1_control = code >= 0x80 && code < 0xa0 && line.ends_with('\xc2');  // in UTF-8
    if (c1_control) line.pop_back();
    if (code < 0x20 || code == 0x7f || c1_control) {
      line += fmt::format("\\x{:02x}", code);
    } else {
      line += byte;
    }
  }
  logger.log(level, spdlog::string_view_t(line));
}

}  // namespace

void log_info(std::string_view message) { write(spdlog::level::info, message); }
void log_warning(std::string_view message) { write(spdlog::level::warn, message); }
void log_error(std::string_view message) { write(spdlog::level::err, message); }

}  // namespace lull
