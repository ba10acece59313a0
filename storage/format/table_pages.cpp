#include "storage/format/table_pages.h"

#include <algorithm>
#include <cstring>

namespace lull {
namespace {

constexpr uint64_t kHeadBytes = 24;
constexpr uint64_t kBodyBytes = kPageBytes - kHeadBytes;
constexpr uint64_t kLookAheadPages = 256;  // past the apparent end, for proof that it is not the end

struct Page {
  uint64_t version = 0;
  bool last = false;
  Bytes body;
};

std::optional<Page> decode_page(Bytes bytes, uint64_t nonce, uint64_t number) {
  if (!is_sealed(bytes, nonce)) return std::nullopt;
  Decoder in(bytes.subspan(kSealBytes));
  in.require(in.u32() == number);
  Page page{.version = in.u64(), .last = in.u16() != 0};
  page.body = in.take(in.u16());
  return in.ok() ? std::optional(page) : std::nullopt;
}

}  // namespace

uint64_t paged_bytes(uint64_t entry_bytes) { return divide_up(entry_bytes, kBodyBytes) * kPageBytes; }

Buffer encode_pages(Bytes entries, uint64_t version, uint64_t nonce, uint64_t at_bytes) {
  Buffer pages = Buffer::zeroed(paged_bytes(entries.size()));
  for (uint64_t at = 0; at < pages.size(); at += kPageBytes) {
    const std::span<std::byte> page = pages.bytes().subspan(at, kPageBytes);
    const Bytes body = entries.first(std::min(entries.size(), kBodyBytes));
    entries = entries.subspan(body.size());
    Encoder head;
    head.u64(0).u32((at_bytes + at) / kPageBytes).u64(version).u16(entries.empty() ? 1 : 0).u16(body.size());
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

void TableParser::feed(Bytes page, Bytes twin) {
  const uint64_t number = pages_fed_++;
  std::optional<Page> found = decode_page(page, nonce_, number);
  if (!found) found = decode_page(twin, nonce_, number);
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

}  // namespace lull
