// Text in messages and input.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace lull {

std::string format_bytes(uint64_t bytes);  // "512 B", "64 MiB", "1.5 TiB"

std::string_view trim(std::string_view text);
std::string to_lower(std::string_view text);

// With control characters escaped, so that a terminal shows them rather than obeys them.
std::string printable(std::string_view text);

}  // namespace lull
