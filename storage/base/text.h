// Figures as they appear in messages.
#pragma once

#include <cstdint>
#include <string>

namespace lull {

std::string format_bytes(uint64_t bytes);  // "512 B", "64 MiB", "1.5 TiB"

}  // namespace lull
