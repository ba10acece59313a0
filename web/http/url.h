// The percent-encoding of a URL's parts (RFC 3986).
#pragma once

#include <string>
#include <string_view>

namespace lull {

std::string percent_encode(std::string_view text, std::string_view kept = "");  // `kept` stay as they are
std::string percent_decode(std::string_view text);  // a % without two hex digits stands for itself

}  // namespace lull
