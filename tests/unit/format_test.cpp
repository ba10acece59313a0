// The table's pages and the log index, by themselves.
#include <doctest/doctest.h>

#include "storage/base/random.h"
#include "storage/format/table_pages.h"
#include "storage/table/log_index.h"

namespace lull {
namespace {

constexpr uint64_t kPartBytes = 64 * kKiB;
constexpr uint64_t kNonce = 77;

// A table of three commits, one page each, in two twins. Commit n sets last_sequence to n.
struct Twins {
  Twins() {
    label.table_nonce = kNonce;
    label.areas = {.size_bytes = kGiB,
                   .table = {kMiB},
                   .table_bytes = kPartBytes,
                   .log = {2 * kMiB},
                   .log_bytes = kMiB,
                   .data = {3 * kMiB},
                   .slots = 8};
    for (uint64_t version = 1; version <= 3; ++version) {
      Encoder out;
      encode_header(
          out,
          {.extent_bytes = kMiB, .size_bytes = kMiB, .table_bytes = kPartBytes, .last_sequence = version});
      encode_disk(out, DiskId(0), {.areas = label.areas});
      const uint64_t at = (version - 1) * kPageBytes;
      for (const Buffer& part : parts)
        part.slice(at, kPageBytes).copy_from(encode_pages(out.bytes(), version, kNonce, at));
    }
  }
  void damage(size_t twin, uint64_t page) const {
    parts.at(twin).data()[(page * kPageBytes) + 40] ^= std::byte{1};
  }
  std::optional<uint64_t> last_commit() const {
    TableParser parser(label);
    for (uint64_t at = 0; at < kPartBytes; at += kPageBytes)
      parser.feed(parts[0].bytes().subspan(at, kPageBytes), parts[1].bytes().subspan(at, kPageBytes));
    const std::optional<StoredTable> table = parser.finish();
    return table ? std::optional(table->data.header.last_sequence) : std::nullopt;
  }

  Label label;
  std::array<Buffer, 2> parts{Buffer::zeroed(kPartBytes), Buffer::zeroed(kPartBytes)};
};

TEST_CASE("a table is read from whichever twin has each page") {
  const Twins twins;
  twins.damage(0, 0);
  twins.damage(1, 1);
  CHECK(twins.last_commit() == 3);
}

TEST_CASE("a torn last commit is left out, but a lost earlier one is damage") {
  const Twins torn;
  const Twins damaged;
  for (size_t twin = 0; twin < 2; ++twin) {
    torn.damage(twin, 2);
    damaged.damage(twin, 1);
  }
  CHECK(torn.last_commit() == 2);
  CHECK_FALSE(damaged.last_commit().has_value());
}

TEST_CASE("the index of 3 GiB of scattered 4 KiB writes fits in 32 MiB") {
  LogIndex index;
  Random random(1);
  while (index.size() < 3 * kGiB / kPageBytes) {
    const uint64_t address =
        IndexEntry::address_of(CopyKey(random.below(60'000)), random.below(4096) * kPageBytes);
    index.insert({.address = address, .length = kPageBytes});
  }
  CHECK(index.memory_bytes() <= 32 * kMiB);
}

TEST_CASE("an unknown entry is skipped only if its tag says that it is optional") {
  for (const uint8_t tag : {127, 255}) {
    Encoder out;
    out.u8(tag).u32(2).u16(0xffff);
    encode_header(out, {.extent_bytes = kMiB, .size_bytes = kMiB, .table_bytes = kPartBytes});
    TableData data{.header = {.table_bytes = kPartBytes}};
    CHECK(apply_entries(out.bytes(), data) == (tag == 255));
    CHECK(data.header.size_bytes == (tag == 255 ? kMiB : 0));
  }
}

}  // namespace
}  // namespace lull
