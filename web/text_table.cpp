#include "web/text_table.h"

#include <algorithm>

#include "storage/base/text.h"

namespace lull {
namespace {

size_t count_characters(const std::string& text) {
  return std::ranges::count_if(text, [](unsigned char byte) { return (byte & 0xC0U) != 0x80; });
}

bool is_figure(const std::string& cell) { return cell.empty() || cell.find_first_of("-0123456789") == 0; }

}  // namespace

std::string text_table(std::vector<TextRow> rows) {
  struct Column {
    size_t width = 0;
    bool figures = true;
  };
  std::vector<Column> columns;
  for (TextRow& row : rows) {
    columns.resize(std::max(columns.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) {
      row[i] = printable(row[i]);
      columns[i].width = std::max(columns[i].width, count_characters(row[i]));
      if (&row != &rows.front() && !is_figure(row[i])) columns[i].figures = false;
    }
  }
  std::string text;
  for (const TextRow& row : rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(columns[i].width - count_characters(row[i]), ' ');
      line += (columns[i].figures ? padding + row[i] : row[i] + padding) + "  ";
    }
    text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
  }
  return text;
}

}  // namespace lull
