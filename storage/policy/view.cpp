#include "storage/policy/view.h"

namespace lull {

const char* name_of(Role role) { return role == Role::data ? "data" : "log"; }

const char* name_of(Mode mode) {
  constexpr std::array kNames = {"regular", "log", "replay"};
  return kNames[static_cast<size_t>(mode)];
}

}  // namespace lull
