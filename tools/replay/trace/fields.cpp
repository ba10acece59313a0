#include "tools/replay/trace/fields.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>

#include "storage/base/text.h"

namespace lull {
namespace {

constexpr double kMostSeconds = 9e9;  // fits a Time
constexpr size_t kMostQuotedBytes = 60;

bool is_blank(char letter) { return letter == ' ' || letter == '\t'; }
char lower(char letter) { return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter + 32) : letter; }

std::string_view bare(std::string_view field) {
  field = trim(field);
  const bool in_quotes = field.size() >= 2 && field.front() == '"' && field.back() == '"';
  return in_quotes ? trim(field.substr(1, field.size() - 2)) : field;
}

std::optional<double> to_number(std::string_view field) {
  if (const size_t comma = field.find(','); comma != std::string_view::npos) {
    std::string with_point(field);
    std::ranges::replace(with_point, ',', '.');
    return to_number(with_point);
  }
  double number = 0;
  const auto [end, error] = std::from_chars(field.begin(), field.end(), number);
  if (error != std::errc{} || end != field.end() || !std::isfinite(number)) return std::nullopt;
  return number;
}

}  // namespace

// Commas come last, since beside another separator they are decimal commas.
char guess_separator(std::string_view line) {
  for (const char separator : {';', '\t', '|', ','}) {
    if (std::ranges::count(line, separator) >= 2) return separator;
  }
  return kBlanks;
}

Fields split(std::string_view line, char separator) {
  Fields fields;
  size_t start = 0;
  bool in_quotes = false;
  for (size_t at = 0; at <= line.size(); ++at) {
    if (at < line.size()) {
      in_quotes ^= line[at] == '"';
      if (in_quotes || !(separator == kBlanks ? is_blank(line[at]) : line[at] == separator)) continue;
    }
    if (at > start || separator != kBlanks) fields.push_back(bare(line.substr(start, at - start)));
    start = at + 1;
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
  return fields;
}

bool is_word(std::string_view field, std::string_view lower) {
  return std::ranges::equal(field, lower, {}, lull::lower);
}

bool is_digits(std::string_view field) {
  return !field.empty() && std::ranges::all_of(field, [](char c) { return c >= '0' && c <= '9'; });
}

bool is_number(std::string_view field) { return to_number(field).has_value(); }

std::string show_field(std::string_view field) {
  std::string text = "\"";
  for (const char letter : field.substr(0, kMostQuotedBytes)) {
    const auto byte = static_cast<uint8_t>(letter);
    text += byte >= 0x20 && byte < 0x7f ? std::string(1, letter) : fmt::format("\\x{:02x}", byte);
  }
  return text + (field.size() > kMostQuotedBytes ? "...\"" : "\"");
}

uint64_t parse_count(std::string_view field, const char* what, uint64_t most) {
  // Spreadsheets write 4096.0 and 4096.00. Three zeros may be a thousand.
  std::string_view digits = field;
  for (const std::string_view zeros : {".0", ".00", ",0", ",00"}) {
    if (field.ends_with(zeros)) digits.remove_suffix(zeros.size());
  }
  if (!is_digits(digits))
    throw bad_trace("the {} is {}; it must be a whole number in plain digits", what, show_field(field));
  uint64_t count = 0;
  if (std::from_chars(digits.begin(), digits.end(), count).ec != std::errc{} || count > most) {
    throw bad_trace("the {} is {}; it must be {} at most", what, show_field(field), most);
  }
  return count;
}

Time parse_seconds(std::string_view field) {
  const std::optional<double> seconds = to_number(field);
  if (!seconds || *seconds < 0 || *seconds > kMostSeconds) {
    throw bad_trace("the time is {}; it must be a number of seconds from 0 to {:.0f}", show_field(field),
                    kMostSeconds);
  }
  return Time(std::llround(*seconds * 1e9));
}

}  // namespace lull
