#pragma once

namespace lull {

const char* version();  // such as "1.2.3"

}  // namespace lull
