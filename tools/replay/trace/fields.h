// The words and numbers in a line of a trace.
#pragma once

#include <absl/container/inlined_vector.h>
#include <fmt/format.h>

#include <stdexcept>
#include <string>
#include <string_view>

#include "storage/base/types.h"

namespace lull {

// What is wrong with the line being read. The reader adds the trace's name and the line's number.
struct BadTrace : std::runtime_error {
  using std::runtime_error::runtime_error;
};

template <class... Args>
BadTrace bad_trace(fmt::format_string<Args...> format, Args&&... args) {
  return BadTrace(fmt::format(format, std::forward<Args>(args)...));
}

using Fields = absl::InlinedVector<std::string_view, 16>;

constexpr char kBlanks = ' ';  // as a separator: any run of spaces and tabs

char guess_separator(std::string_view line);
// Without the blanks and quotes around each field, and without empty fields at the end.
Fields split(std::string_view line, char separator);

bool is_word(std::string_view field, std::string_view lower);  // in any case
bool is_digits(std::string_view field);
bool is_number(std::string_view field);
std::string show_field(std::string_view field);  // shortened, and safe for a terminal

// `what` names the field in a BadTrace.
uint64_t parse_count(std::string_view field, const char* what, uint64_t most = UINT64_MAX);
Time parse_seconds(std::string_view field);  // with a decimal point or comma

}  // namespace lull
