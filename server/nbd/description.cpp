#include "server/nbd/description.h"

#include <fmt/format.h>

#include <array>
#include <fstream>
#include <sstream>

namespace lull::nbd {

Description describe_volume(uint64_t uuid, bool was_clean) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  return {.volume = fmt::format("{:016x}", uuid),
          .boot = boot.empty() ? "unknown" : boot,
          .was_clean = was_clean};
}

std::string to_text(const Description& description) {
  return fmt::format("lull volume {} boot {} found {}", description.volume, description.boot,
                     description.was_clean ? "clean" : "unclean");
}

std::optional<Description> parse_description(const std::string& text) {
  std::istringstream stream(text);
  std::array<std::string, 7> words;
  for (std::string& word : words) stream >> word;
  Description description{.volume = words[2], .boot = words[4], .was_clean = words[6] == "clean"};
  if (!text.starts_with(to_text(description))) return std::nullopt;
  return description;
}

}  // namespace lull::nbd
