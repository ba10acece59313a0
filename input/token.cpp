#include "input/token.h"

#include <algorithm>

#include "input/text.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {

std::string read_token(const std::string& file) {
  constexpr uint64_t kMaxTokenBytes = 4096;
  try {
    std::string token(trim(read_text_file(file, kMaxTokenBytes)));
    if (token.empty() ||
        !std::ranges::all_of(token, [](char letter) { return letter > ' ' && letter <= '~'; })) {
      refuse_input("it must hold one word in ASCII, such as `openssl rand -hex 32` makes");
    }
    return token;
  } catch (const Refusal& refusal) {
    refuse_input("the token_file {}: {}", printable(file), refusal.what());
  }
}

}  // namespace lull
