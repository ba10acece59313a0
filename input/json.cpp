#include "input/json.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "storage/base/refuse.h"
#include "storage/base/text.h"

namespace lull {
namespace {

[[noreturn]] void refuse_at(std::string_view text, size_t offset, std::string_view why) {
  size_t line = 1;
  size_t column = 1;
  for (size_t i = 0; i < std::min(offset, text.size()); ++i) {
    if (text[i] == '\n' || (text[i] == '\r' && !text.substr(i).starts_with("\r\n"))) {
      ++line;
      column = 1;
    } else if ((static_cast<unsigned char>(text[i]) & 0xC0U) != 0x80) {  // starts a character
      ++column;
    }
  }
  refuse_input("line {}, column {}: {}", line, column, why);
}

size_t end_of_string(std::string_view text, size_t start) {
  size_t at = start + 1;
  while (at < text.size() && text[at] != '"') at += text[at] == '\\' ? 2 : 1;
  return std::min(at + 1, text.size());
}

// Turns comments, and the no-break spaces that come with text copied from a page, into as many spaces.
std::string blank_comments(std::string_view text) {
  std::string plain(text);
  for (size_t at = 0; at < text.size();) {
    const std::string_view rest = text.substr(at);
    size_t length = 0;
    if (rest.starts_with("//") || rest.starts_with('#')) {
      length = std::min(rest.find_first_of("\r\n"), rest.size());
    } else if (rest.starts_with("/*")) {
      length = rest.find("*/", 2);
      if (length == std::string_view::npos) refuse_at(text, at, "this comment never ends; close it with */");
      length += 2;
    } else if (rest.starts_with("\xC2\xA0")) {
      length = 2;
    } else if (rest[0] == '\0') {  // the parser would take it for the end
      refuse_at(text, at, "a zero byte has no place in JSON; is this the right file?");
    }
    plain.replace(at, length, length, ' ');
    at = rest[0] == '"' ? end_of_string(text, at) : at + std::max<size_t>(length, 1);
  }
  return plain;
}

// Goes over the text before it is built into values, to find all that we refuse.
class Checker final : public nlohmann::json_sax<Json> {
 public:
  Checker(std::string_view text, std::string_view plain) : text_(text), plain_(plain) {}

  bool null() override { return value(); }
  bool boolean(bool /*unused*/) override { return value(); }
  bool number_integer(number_integer_t /*unused*/) override { return value(); }
  bool number_unsigned(number_unsigned_t /*unused*/) override { return value(); }
  bool number_float(number_float_t /*unused*/, const string_t& /*unused*/) override { return value(); }
  bool string(string_t& /*unused*/) override { return value(); }
  bool binary(binary_t& /*unused*/) override { return value(); }
  bool start_object(size_t /*unused*/) override { return enter(); }
  bool start_array(size_t /*unused*/) override { return enter(); }
  bool end_object() override { return leave(); }
  bool end_array() override { return leave(); }

  bool key(string_t& name) override {
    if (name.size() > kMaxJsonKeyBytes) {
      refuse_input("a key has {} bytes, and the limit is {}; is a quote missing?", name.size(),
                   kMaxJsonKeyBytes);
    }
    std::vector<std::string>& keys = levels_.back().keys;
    const bool doubled = std::ranges::count(keys, name) > 0;
    keys.push_back(name);
    if (doubled) refuse_input("{} is given twice (a duplicate key); keep one of them", path());
    if (keys.size() > kMaxJsonKeys) refuse_input("an object may have {} keys at most", kMaxJsonKeys);
    return true;
  }

  bool parse_error(size_t bytes_read, const std::string& /*unused*/, const Json::exception& error) override {
    const size_t offset = std::min(bytes_read - 1, plain_.size());
    refuse_at(text_, offset, explain(offset, error.what()));
  }

 private:
  struct Level {
    std::vector<std::string> keys;
    size_t values = 0;
  };

  bool value() {
    if (!levels_.empty()) ++levels_.back().values;
    return true;
  }
  bool enter() {
    if (levels_.size() == kMaxJsonDepth) {
      refuse_input("the JSON is nested too deeply; its depth may be {} at most", kMaxJsonDepth);
    }
    levels_.emplace_back();
    return true;
  }
  bool leave() {
    levels_.pop_back();
    return value();
  }

  std::string path() const {
    std::string path;
    for (const Level& level : levels_) {
      if (level.keys.empty()) {
        path += fmt::format("[{}]", level.values);
      } else {
        path += (path.empty() ? "" : ".") + printable(level.keys.back());
      }
    }
    return path;
  }

  std::string explain(size_t offset, std::string_view message) const {
    const std::string_view rest = plain_.substr(offset);
    const std::string_view before = trim(plain_.substr(0, offset));
    if (before.empty() && rest.empty()) return "there is no JSON here; it should start with {";
    if (message.find("UTF-8") != std::string_view::npos) return "this is not UTF-8; save the file as UTF-8";
    if ((rest.starts_with('}') || rest.starts_with(']')) && before.ends_with(',')) {
      return fmt::format("syntax error: remove the comma before this {}", rest[0]);
    }
    if (rest.starts_with('\'') || rest.starts_with("\xE2\x80")) {
      return "syntax error: put text in plain double quotes";
    }
    if (rest.starts_with("```")) return "syntax error: remove this Markdown fence";
    // The library's own words, without its prefix and its copy of the input.
    const size_t dash = message.find(" - ");
    message.remove_prefix(dash != std::string_view::npos ? dash + 3 : message.find("] ") + 2);
    std::string why(message.substr(0, message.find("; last read")));
    if (why.starts_with("number overflow")) why = "this number is too large";
    if (why == "invalid literal") why = "expected a number, text in double quotes, true, false or null";
    if (why.starts_with("unexpected") && (why.ends_with("expected '}'") || why.ends_with("expected ']'"))) {
      why += " or a comma before it";
    }
    return "syntax error: " + printable(why);
  }

  std::string_view text_;
  std::string_view plain_;
  std::vector<Level> levels_;
};

}  // namespace

Json parse_json(std::string_view text) {
  const std::string plain = blank_comments(text);
  Checker checker(text, plain);
  Json::sax_parse(plain, &checker);
  return Json::parse(plain);
}

std::string to_text(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Json json_number(double number) {
  if (number == std::floor(number) && std::abs(number) < 0x1p63) return static_cast<int64_t>(number);
  return number;
}

}  // namespace lull
