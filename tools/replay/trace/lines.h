// The lines of a text, which may be compressed, in UTF-16, and have any kind of line ending.
#pragma once

#include <cstddef>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace lull {

constexpr size_t kMaxLineBytes = 8192;

class Lines {
 public:
  explicit Lines(std::istream& in);
  ~Lines();

  // Valid until the next call. Throws BadTrace.
  std::optional<std::string_view> next();
  size_t number() const { return number_; }  // of the line last asked for, from 1

 private:
  struct Source;
  bool fill();

  std::unique_ptr<Source> source_;
  std::string text_;
  size_t at_ = 0;
  size_t number_ = 0;
  bool after_return_ = false;
};

}  // namespace lull
