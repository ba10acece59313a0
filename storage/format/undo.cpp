#include "storage/format/undo.h"

#include <algorithm>

namespace lull {

void encode(Encoder& out, const Undo& undo) {
  out.u64(undo.nonce).u16(undo.data_column).u8(undo.journals.size()).u16(undo.rows.size());
  for (const Undo::Journal& journal : undo.journals)
    out.u16(journal.host).u32(journal.bytes).u32(journal.entries);
  for (const Undo::Row& row : undo.rows) out.u32(row.row).u64(row.data).u64(row.parity);
}

Undo decode_undo(Decoder& in) {
  Undo undo{.nonce = in.u64(), .data_column = in.u16()};
  const size_t journals = in.u8();
  const size_t rows = in.u16();
  while (undo.journals.size() < journals && in.ok())
    undo.journals.push_back({.host = DiskId(in.u16()), .bytes = in.u32(), .entries = in.u32()});
  while (undo.rows.size() < rows && in.ok())
    undo.rows.push_back({.row = in.u32(), .data = in.u64(), .parity = in.u64()});
  return undo;
}

uint64_t journal_list_bytes(uint64_t entries) { return round_up(kSealBytes + (entries * 20), kPageBytes); }

void encode_journal_list(std::span<const JournalEntry> entries, uint64_t nonce, std::span<std::byte> out) {
  Encoder fields;
  fields.u64(0);
  for (const JournalEntry& entry : entries)
    fields.u64(entry.range.from).u32(entry.range.length()).u64(entry.sum);
  std::ranges::fill(out, std::byte{0});
  fields.copy_to(out);
  seal(out, nonce);
}

std::optional<std::vector<JournalEntry>> decode_journal_list(Bytes list, const Undo::Journal& journal,
                                                             uint64_t nonce) {
  if (!is_sealed(list, nonce)) return std::nullopt;
  Decoder in(list.subspan(kSealBytes));
  std::vector<JournalEntry> entries;
  uint64_t bytes = 0;
  while (entries.size() < journal.entries && in.ok()) {
    const uint64_t from = in.u64();
    const uint64_t length = in.u32();
    entries.push_back({.range = {from, from + length}, .sum = in.u64()});
    bytes += length;
    in.require(from < (uint64_t{1} << 60) && length > 0 && from % kPageBytes == 0 &&
               length % kPageBytes == 0);
  }
  return in.ok() && bytes == journal.bytes ? std::optional(std::move(entries)) : std::nullopt;
}

}  // namespace lull
