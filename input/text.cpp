#include "input/text.h"

#include <fmt/format.h>
#include <iconv.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>
#include <numeric>
#include <utility>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/base/types.h"

namespace lull {
namespace {

// Without a BOM, the zero bytes of a first character in ASCII tell the encoding.
const char* wide_encoding(std::string_view bytes) {
  using namespace std::string_view_literals;
  if (bytes.size() < 4) return nullptr;
  if (bytes.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
  if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return "UTF-16BE";
  return nullptr;
}

std::string to_utf8(std::string bytes, const char* encoding) {
  std::string text(bytes.size() * 2, '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (converter != reinterpret_cast<iconv_t>(-1)) {
    iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
  }
  if (in_left > 0) refuse_input("it is neither UTF-8 nor whole {} text; save it as UTF-8", encoding);
  text.resize(text.size() - out_left);
  return text;
}

size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t best = std::min({row[i] + 1, row[i - 1] + 1, diagonal + (letter == to[i - 1] ? 0 : 1)});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

}  // namespace

std::string read_text_file(const std::string& path, uint64_t max_bytes) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) refuse_input("cannot open it: {}", std::strerror(errno));
  std::string text;
  std::array<char, 16 * kKiB> piece{};
  for (size_t got = piece.size(); got == piece.size() && text.size() <= max_bytes;) {
    got = std::fread(piece.data(), 1, piece.size(), file.get());
    text.append(piece.data(), got);
  }
  if (std::ferror(file.get()) != 0) refuse_input("cannot read it: {}", std::strerror(errno));
  if (text.size() > max_bytes) {
    refuse_input("it is larger than the limit of {}; is it the right file?", format_bytes(max_bytes));
  }
  if (const char* encoding = wide_encoding(text)) text = to_utf8(std::move(text), encoding);
  constexpr std::string_view kBom = "\xEF\xBB\xBF";
  while (text.starts_with(kBom)) text.erase(0, kBom.size());
  return text;
}

void require_regular_file(std::string_view key, const std::string& path) {
  if (struct stat file{}; stat(path.c_str(), &file) == 0 && !S_ISREG(file.st_mode)) {
    refuse_input("{}: {} is not a regular file; name one", key, printable(path));
  }
}

std::optional<uint64_t> parse_bytes(std::string_view text) {
  text = trim(text);
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc()) return std::nullopt;
  const std::string unit = to_lower(trim(text.substr(end - text.data())));
  if (unit.empty() || unit == "b" || unit == "bytes") {
    if (value != std::floor(value)) return std::nullopt;
  } else {
    const size_t power = std::string_view("kmgtpe").find(unit[0]);
    const std::string rest = unit.substr(1);
    if (power == std::string_view::npos || !(rest.empty() || rest == "i" || rest == "ib" || rest == "b")) {
      return std::nullopt;
    }
    value = std::round(value * std::pow(rest == "b" ? 1000.0 : 1024.0, static_cast<double>(power + 1)));
  }
  if (!(value >= 0 && value < 0x1p63)) return std::nullopt;
  return static_cast<uint64_t>(value);
}

std::optional<double> parse_duration(std::string_view text) {
  struct Unit {
    double seconds;
    std::array<std::string_view, 5> names;
  };
  static constexpr std::array kUnits = {Unit{1, {"s", "sec", "secs", "second", "seconds"}},
                                        Unit{0.001, {"ms"}},
                                        Unit{60, {"m", "min", "mins", "minute", "minutes"}},
                                        Unit{3600, {"h", "hr", "hrs", "hour", "hours"}},
                                        Unit{86400, {"d", "day", "days"}},
                                        Unit{7 * 86400, {"w", "week", "weeks"}}};
  text = trim(text);
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc()) return std::nullopt;
  const std::string name = to_lower(trim(text.substr(end - text.data())));
  for (const Unit& unit : kUnits) {
    if (name.empty() || std::ranges::count(unit.names, name) > 0) return value * unit.seconds;
  }
  return std::nullopt;
}

std::string shell_word(std::string_view text) {
  const auto is_plain = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || std::string_view("_-+./:@,%=").find(letter) != std::string_view::npos;
  };
  if (!text.empty() && std::ranges::all_of(text, is_plain)) return std::string(text);
  std::string word = "'";
  for (const char letter : text) word += letter == '\'' ? R"('\'')" : std::string(1, letter);
  return word + "'";
}

std::string nearest_word(std::string_view given, const std::vector<std::string>& words) {
  constexpr size_t kLongestWord = 64;
  const std::string lower = to_lower(given.substr(0, kLongestWord));
  std::string nearest;
  size_t least = SIZE_MAX;
  for (const std::string& word : words) {
    const size_t distance = edit_distance(lower, word);
    // A word without its unit, or with one too many, is a slip too: "idle", "size_bytes".
    const bool shares_stem = lower.size() > 2 && (word.starts_with(lower) || lower.starts_with(word));
    if (distance < least && (distance <= (word.size() + 2) / 3 || shares_stem)) {
      least = distance;
      nearest = word;
    }
  }
  return nearest;
}

}  // namespace lull
