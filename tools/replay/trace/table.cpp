// The formats with one request a row: SPC, MSR Cambridge and lull's own. They differ only in their columns.
#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "storage/base/text.h"
#include "tools/replay/trace/format.h"

namespace lull {
namespace {

enum class Holds : uint8_t { seconds, ticks, unit, host, client, operation, sector, offset, bytes };

struct Column {
  Holds holds;
  std::vector<std::string_view> names;  // in a header, in lower case and with only its letters
};

struct Layout {
  const char* name;
  const char* row;  // for messages
  std::vector<Column> columns;
};

const std::array<Layout, 3>& layouts() {
  static const Column seconds{Holds::seconds, {"seconds", "timestamp", "time"}};
  static const Column operation{Holds::operation, {"op", "opcode", "operation", "type", "rw"}};
  static const Column offset{Holds::offset, {"offset"}};
  static const Column bytes{Holds::bytes, {"bytes", "size", "length"}};
  static const std::array<Layout, 3> all = {{
      {"lull",
       "seconds,client,op,offset,bytes",
       {seconds, {Holds::client, {"client"}}, operation, offset, bytes}},
      {"MSR Cambridge",
       "time,host,disk,Read|Write,offset,bytes",
       {{Holds::ticks, {"timestamp", "time"}},
        {Holds::host, {"host", "hostname"}},
        {Holds::unit, {"disk", "disknumber"}},
        operation,
        offset,
        bytes}},
      {"SPC",
       "unit,sector,bytes,r|w,seconds",
       {{Holds::unit, {"unit", "asu"}}, {Holds::sector, {"sector", "lba"}}, bytes, operation, seconds}},
  }};
  return all;
}

struct Operation {
  std::string_view name;
  Request::Kind kind;
  bool fua = false;
};

const Operation* find_operation(std::string_view field) {
  using Kind = Request::Kind;
  static constexpr std::array<Operation, 10> kOperations = {{{"r", Kind::read},
                                                             {"w", Kind::write},
                                                             {"read", Kind::read},
                                                             {"write", Kind::write},
                                                             {"write-fua", Kind::write, true},
                                                             {"zero", Kind::zero},
                                                             {"zero-fua", Kind::zero, true},
                                                             {"trim", Kind::zero},
                                                             {"flush", Kind::flush},
                                                             {"cache", Kind::cache}}};
  const auto* found =
      std::ranges::find_if(kOperations, [&](const auto& op) { return is_word(field, op.name); });
  return found == kOperations.end() ? nullptr : found;
}

using Places = std::vector<size_t>;  // the field of each column

std::optional<Places> places_in_header(const Layout& layout, const Fields& fields) {
  Places places;
  for (const Column& column : layout.columns) {
    const auto* field = std::ranges::find_if(fields, [&](std::string_view heading) {
      std::string name = to_lower(heading);
      std::erase_if(name, [](char letter) { return letter < 'a' || letter > 'z'; });
      return std::ranges::count(column.names, name) > 0;
    });
    if (field == fields.end()) return std::nullopt;
    places.push_back(static_cast<size_t>(field - fields.begin()));
  }
  return places;
}

// With no header, the operation's place and the kind of word beside it tell the formats apart.
std::optional<Places> places_in_row(const Layout& layout, const Fields& fields) {
  if (fields.size() < layout.columns.size()) return std::nullopt;
  Places places(layout.columns.size());
  std::iota(places.begin(), places.end(), 0);
  for (const size_t place : places) {
    const Holds holds = layout.columns[place].holds;
    if (holds == Holds::operation && find_operation(fields[place]) == nullptr) return std::nullopt;
    if (holds == Holds::host && is_number(fields[place]) && fields[3].size() == 1) return std::nullopt;
  }
  return places;
}

class Table final : public TraceFormat {
 public:
  Table(const Layout& layout, Places places, char separator)
      : layout_(layout), places_(std::move(places)), separator_(separator) {}

  const char* name() const override { return layout_.name; }

  std::optional<TraceLine> read(std::string_view text) override {
    const Fields fields = split(text, separator_);
    if (fields.empty()) return std::nullopt;
    if (std::ranges::none_of(fields, is_digits)) {
      if (std::optional<Places> header = places_in_header(layout_, fields)) {
        places_ = std::move(*header);
        return std::nullopt;
      }
    }
    if (fields.size() <= std::ranges::max(places_)) {
      throw bad_trace("{} has too few fields; a line of this {} trace is {}", show_field(text), layout_.name,
                      layout_.row);
    }
    TraceLine line;
    for (size_t column = 0; column < places_.size(); ++column) {
      read_field(layout_.columns[column].holds, fields[places_[column]], line);
    }
    return line;
  }

 private:
  void read_field(Holds holds, std::string_view field, TraceLine& line) {
    TraceRequest& request = line.request;
    switch (holds) {
      case Holds::seconds: request.time = parse_seconds(field); break;
      case Holds::ticks: request.time = since_first(parse_count(field, "time")); break;
      case Holds::host: line.unit = to_lower(field) + ' '; break;
      case Holds::unit: line.unit += std::to_string(parse_count(field, "unit")); break;
      case Holds::client:
        line.client = static_cast<uint32_t>(parse_count(field, "client", UINT32_MAX));
        break;
      case Holds::offset: request.offset = {parse_count(field, "offset", kMaxTraceBytes)}; break;
      case Holds::bytes: request.length = parse_count(field, "size", kMaxTraceBytes); break;
      case Holds::sector:
        request.offset = {parse_count(field, "sector", kMaxTraceBytes / kTraceSectorBytes) *
                          kTraceSectorBytes};
        break;
      case Holds::operation: {
        const Operation* operation = find_operation(field);
        if (operation == nullptr) {
          throw bad_trace("the operation is {}; it must be r, w, read, write, zero or flush",
                          show_field(field));
        }
        request.kind = operation->kind;
        request.fua = operation->fua;
      }
    }
  }

  // Windows counts from 1601, which is too long ago for a Time.
  Time since_first(uint64_t ticks) {
    constexpr Duration kTick{100};
    const uint64_t first = *(first_ticks_ = first_ticks_.value_or(ticks));
    return ticks >= first ? from_ticks(ticks - first, kTick) : -from_ticks(first - ticks, kTick);
  }

  const Layout& layout_;
  Places places_;
  char separator_;
  std::optional<uint64_t> first_ticks_;
};

}  // namespace

std::unique_ptr<TraceFormat> detect_table(std::string_view line) {
  const char separator = guess_separator(line);
  const Fields fields = split(line, separator);
  for (const auto find_places : {places_in_header, places_in_row}) {
    for (const Layout& layout : layouts()) {
      if (auto places = find_places(layout, fields)) {
        return std::make_unique<Table>(layout, std::move(*places), separator);
      }
    }
  }
  return nullptr;
}

}  // namespace lull
