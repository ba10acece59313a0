// Throws a Refusal with a formatted message.
#pragma once

#include <fmt/format.h>

#include "storage/base/error.h"

namespace lull {

template <class... Args>
[[noreturn]] void refuse_as(Refusal::Kind kind, fmt::format_string<Args...> format, Args&&... args) {
  throw Refusal(kind, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
[[noreturn]] void refuse_input(fmt::format_string<Args...> format, Args&&... args) {
  refuse_as(Refusal::Kind::bad_input, format, std::forward<Args>(args)...);
}

template <class... Args>
[[noreturn]] void refuse_conflict(fmt::format_string<Args...> format, Args&&... args) {
  refuse_as(Refusal::Kind::conflict, format, std::forward<Args>(args)...);
}

}  // namespace lull
