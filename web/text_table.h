#pragma once

#include <string>
#include <vector>

namespace lull {

using TextRow = std::vector<std::string>;

// Aligned columns, a line for each row, the first being the heading. A column of figures is set to the right.
// Control characters are escaped.
std::string text_table(std::vector<TextRow> rows);

}  // namespace lull
