#include "web/version.h"

namespace lull {

const char* version() { return LULL_VERSION; }

}  // namespace lull
