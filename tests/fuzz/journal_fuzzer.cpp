// Reads any bytes as the note of an update and as the list of its first journal. A list that is accepted
// accounts for exactly the journal's content.
#include <vector>

#include "storage/base/error.h"
#include "storage/format/undo.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace lull;
  const Bytes input = std::as_bytes(std::span(data, size));
  Decoder in(input);
  const Undo undo = decode_undo(in);
  if (!in.ok() || undo.journals.empty()) return 0;
  Encoder again;
  encode(again, undo);
  ensure(std::ranges::equal(again.bytes(), input.first(again.size())), "a note is written as it was read");

  std::vector<std::byte> list(kSealBytes);
  list.insert(list.end(), input.begin() + static_cast<ptrdiff_t>(again.size()), input.end());
  seal(list, undo.nonce);
  const auto entries = decode_journal_list(list, undo.journals.front(), undo.nonce);
  if (!entries) return 0;
  uint64_t bytes = 0;
  for (const JournalEntry& entry : *entries) bytes += entry.range.length();
  ensure(bytes == undo.journals.front().bytes, "a list covers its journal");
  return 0;
}
