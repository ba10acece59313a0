// The admin API's token, which the server and the commands both read from a file.
#pragma once

#include <string>

namespace lull {

// The one word in the file. A Refusal never quotes it.
std::string read_token(const std::string& file);

}  // namespace lull
