// What lull says of itself in NBD_INFO_DESCRIPTION. From it, a client that reconnects can tell whether it has
// the same volume as before, and whether the writes that it has not flushed are still there.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace lull::nbd {

struct Description {
  std::string volume;      // the identity that `lull create` drew, in hexadecimal
  std::string boot;        // changes each time that the server's machine boots
  bool was_clean = false;  // the server before this one left the volume clean
};

// Of a volume that this machine serves.
Description describe_volume(uint64_t uuid, bool was_clean);

std::string to_text(const Description& description);
// No value if the text is another server's. Whatever a later release appends is ignored.
std::optional<Description> parse_description(const std::string& text);

}  // namespace lull::nbd
