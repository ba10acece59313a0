// Text as people write it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace lull {

// The file as UTF-8 with no BOM, whether it is saved as UTF-8, UTF-16 or UTF-32. A Refusal gives the
// reason but not the path.
std::string read_text_file(const std::string& path, uint64_t max_bytes);

// Refuses a pipe or a device, which could keep its reader waiting for ever. `key` names it in the message.
// A path that is missing passes, since opening it gives the better message.
void require_regular_file(std::string_view key, const std::string& path);

// "4096", "1.5 GiB", "1G" (the same as GiB) or "4 TB" (powers of 1000, as drives are sold).
std::optional<uint64_t> parse_bytes(std::string_view text);

// "90", "90s", "15m", "1.5 hours" or "7d", as seconds.
std::optional<double> parse_duration(std::string_view text);

// The text as one word of a shell command, in quotes if it needs them.
std::string shell_word(std::string_view text);

// The word that `given` is a likely slip for, or nothing.
std::string nearest_word(std::string_view given, const std::vector<std::string>& words);

}  // namespace lull
