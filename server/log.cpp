#include "server/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <cstdlib>

#include "storage/base/text.h"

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
  const std::string line = printable(message);
  logger.log(level, spdlog::string_view_t(line));
}

}  // namespace

void log_info(std::string_view message) { write(spdlog::level::info, message); }
void log_warning(std::string_view message) { write(spdlog::level::warn, message); }
void log_error(std::string_view message) { write(spdlog::level::err, message); }

}  // namespace lull
