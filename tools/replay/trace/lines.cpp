#include "tools/replay/trace/lines.h"

#include <fmt/format.h>

#include <algorithm>
#include <boost/iostreams/filter/bzip2.hpp>
#include <boost/iostreams/filter/gzip.hpp>
#include <boost/iostreams/filter/lzma.hpp>
#include <boost/iostreams/filtering_streambuf.hpp>
#include <istream>

#include "tools/replay/trace/fields.h"

namespace lull {
namespace {

namespace io = boost::iostreams;
using namespace std::string_view_literals;

constexpr std::streamsize kChunkBytes = 16384;
constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

std::string read_chunk(std::streambuf& from) {
  std::string chunk(kChunkBytes, '\0');
  chunk.resize(static_cast<size_t>(from.sgetn(chunk.data(), kChunkBytes)));
  return chunk;
}

// Gives back the bytes that were read to tell the compression, since a pipe cannot be rewound.
struct Rewound : io::source {
  std::string first;
  std::streambuf* rest = nullptr;

  std::streamsize read(char* out, std::streamsize size) {
    const size_t held = first.copy(out, static_cast<size_t>(size));
    first.erase(0, held);
    const std::streamsize count = held > 0 ? static_cast<std::streamsize>(held) : rest->sgetn(out, size);
    return count > 0 ? count : -1;
  }
};

// Only names can be outside ASCII, and they need only stay distinct.
std::string narrow_utf16(std::string_view wide, bool big_endian) {
  if (wide.size() % 2 != 0) throw BadTrace("the UTF-16 text is cut short");
  std::string text;
  for (size_t at = 0; at < wide.size(); at += 2) {
    const unsigned high = static_cast<uint8_t>(wide[big_endian ? at : at + 1]);
    const unsigned unit = (high << 8) | static_cast<uint8_t>(wide[big_endian ? at + 1 : at]);
    if (unit < 0x80) {
      text += static_cast<char>(unit);
    } else if (unit != 0xfeff) {
      text += fmt::format("\\u{:04x}", unit);
    }
  }
  return text;
}

}  // namespace

struct Lines::Source {
  explicit Source(std::istream& in) : file(*in.rdbuf()) {}

  std::string read() {
    try {
      const bool first = !plain.is_complete();
      if (first) open();
      std::string chunk = read_chunk(plain);
      if (first) {
        big_endian = chunk.starts_with("\xfe\xff");
        utf16 = big_endian || chunk.starts_with("\xff\xfe");
      }
      return utf16 ? narrow_utf16(chunk, big_endian) : chunk;
    } catch (const std::ios_base::failure& error) {
      if (compression == nullptr) throw bad_trace("cannot read it: {}", error.code().message());
      throw bad_trace("the {} data is damaged or cut short", compression);
    }
  }

  void open() {
    const std::string first = read_chunk(file);
    if (first.starts_with("\x1f\x8b")) {
      compression = "gzip";
      plain.push(io::gzip_decompressor());
    } else if (first.starts_with("BZh")) {
      compression = "bzip2";
      plain.push(io::bzip2_decompressor());
    } else if (first.starts_with("\xfd\x37zXZ\0"sv)) {
      compression = "xz";
      plain.push(io::lzma_decompressor());
    }
    plain.push(Rewound{{}, first, &file});
  }

  std::streambuf& file;
  io::filtering_istreambuf plain;
  const char* compression = nullptr;
  bool utf16 = false;
  bool big_endian = false;
};

Lines::Lines(std::istream& in) : source_(std::make_unique<Source>(in)) {}
Lines::~Lines() = default;

std::optional<std::string_view> Lines::next() {
  ++number_;
  if (at_ == text_.size() && !fill()) return std::nullopt;
  if (after_return_ && text_[at_] == '\n') ++at_;
  if (at_ == text_.size() && !fill()) return std::nullopt;

  size_t length = 0;
  for (; at_ + length < text_.size() || fill(); ++length) {
    const char letter = text_[at_ + length];
    if (letter == '\n' || letter == '\r') break;
    if (letter == '\0') {
      throw BadTrace(
          "this is not text; unpack it unless it is gz, bz2 or xz, and pass blktrace's files through "
          "blkparse");
    }
    if (length == kMaxLineBytes) throw bad_trace("the line is longer than {} bytes", kMaxLineBytes);
  }
  std::string_view line = std::string_view(text_).substr(at_, length);
  after_return_ = text_[at_ + length] == '\r';
  at_ = std::min(at_ + length + 1, text_.size());
  if (line.starts_with(kUtf8Mark)) line.remove_prefix(kUtf8Mark.size());
  return line;
}

bool Lines::fill() {
  const std::string chunk = source_->read();
  text_.erase(0, std::exchange(at_, 0));
  text_ += chunk;
  return !chunk.empty();
}

}  // namespace lull
