#include "storage/format/table_pages.h"

#include <algorithm>
#include <cstring>

namespace lull {
namespace {

constexpr uint64_t kHeadBytes = 24;
constexpr uint64_t kBodyBytes = kPageBytes - kHeadBytes;
constexpr uint64_t kChunkBytes = 2 * kMiB;
constexpr uint64_t kLookAheadPages = 256;  // past the apparent end, for proof that it is not the end

struct Page {
  uint64_t version = 0;
  bool last = false;
  Bytes body;
};

std::optional<Page> decode_page(Bytes bytes, uint64_t nonce, uint64_t number) {
  if (bytes.size() < kPageBytes || (nonce != kUnknownNonce && !is_sealed(bytes, nonce))) return std::nullopt;
  Decoder in(bytes.subspan(kSealBytes));
  in.require(in.u32() == number);
  Page page{.version = in.u64(), .last = in.u16() != 0};
  page.body = in.take(in.u16());
  return in.ok() ? std::optional(page) : std::nullopt;
}

}  // namespace

uint64_t paged_bytes(uint64_t entry_bytes) { return divide_up(entry_bytes, kBodyBytes) * kPageBytes; }

uint64_t entry_bytes_in(uint64_t part_bytes) { return part_bytes / kPageBytes * kBodyBytes; }

uint64_t part_bytes_in(Bytes first_page) {
  const std::optional<Page> page = decode_page(first_page, kUnknownNonce, 0);
  return page ? peek_table_bytes(page->body) : 0;
}

Buffer encode_pages(Bytes entries, uint64_t version, uint64_t nonce, uint64_t at_bytes, bool ends) {
  Buffer pages = Buffer::zeroed(paged_bytes(entries.size()));
  for (uint64_t at = 0; at < pages.size(); at += kPageBytes) {
    const std::span<std::byte> page = pages.bytes().subspan(at, kPageBytes);
    const Bytes body = entries.first(std::min(entries.size(), kBodyBytes));
    entries = entries.subspan(body.size());
    Encoder head;
    head.u64(0)
        .u32((at_bytes + at) / kPageBytes)
        .u64(version)
        .u16(ends && entries.empty() ? 1 : 0)
        .u16(body.size());
    head.copy_to(page);
    std::memcpy(&page[kHeadBytes], body.data(), body.size());
    seal(page, nonce);
  }
  return pages;
}

TableParser::TableParser(const Label& label)
    : nonce_(label.table_nonce), least_version_(label.table_version) {
  table_.data.header.table_bytes = label.areas.table_bytes;  // which bounds what the entries may ask for
}

bool TableParser::wants_more() const { return !damaged_ && pages_past_end_ < kLookAheadPages; }

// Without its seal, only its version tells a page from one that an earlier table left.
bool TableParser::continues(uint64_t version) const {
  return table_.version == 0 ? version > 0 : version == table_.version + 1;
}

void TableParser::feed(Bytes page, Bytes twin) {
  const uint64_t number = pages_fed_++;
  std::optional<Page> found = decode_page(page, nonce_, number);
  if (!found) found = decode_page(twin, nonce_, number);
  if (found && nonce_ == kUnknownNonce && !(std::ranges::equal(page, twin) && continues(found->version)))
    found.reset();
  if (!found || pages_past_end_ > 0) {
    // A commit begins only when the one before it is durable.
    ++pages_past_end_;
    damaged_ |= found && found->version > table_.version + 1;
    return;
  }
  commit_.insert(commit_.end(), found->body.begin(), found->body.end());
  if (!found->last) return;
  damaged_ |= !apply_entries(commit_, table_.data);
  table_.version = found->version;
  commit_.clear();
}

std::optional<StoredTable> TableParser::finish() {
  if (damaged_ || table_.version < least_version_ || !is_consistent(table_.data)) return std::nullopt;
  return std::move(table_);
}

Task<std::optional<StoredTable>> read_stored_table(ReadBytes read, Label label) {
  if (label.table_nonce == 0) co_return std::nullopt;
  TableParser parser(label);
  for (uint64_t at = 0; at < label.areas.table_bytes && parser.wants_more(); at += kChunkBytes) {
    const uint64_t length = std::min(kChunkBytes, label.areas.table_bytes - at);
    const Buffer first = co_await read(label.areas.table_part(label.table_half, 0) + at, length);
    const Buffer second = co_await read(label.areas.table_part(label.table_half, 1) + at, length);
    for (uint64_t page = 0; page < length && parser.wants_more(); page += kPageBytes) {
      const auto page_of = [page](const Buffer& chunk) {
        return chunk.size() > 0 ? chunk.bytes().subspan(page, kPageBytes) : Bytes();
      };
      parser.feed(page_of(first), page_of(second));
    }
  }
  co_return parser.finish();
}

}  // namespace lull
