// The server's log, on stderr. Any thread. Control characters are escaped, so a message is one line.
#pragma once

#include <string_view>

namespace lull {

void log_info(std::string_view message);
void log_warning(std::string_view message);
void log_error(std::string_view message);

}  // namespace lull
