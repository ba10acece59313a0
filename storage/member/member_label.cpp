// How a member writes its labels.
#include <fmt/format.h>

#include <algorithm>

#include "storage/member/member.h"

namespace lull {

void Member::adopt_label(Label label) {
  margins_due_ |= label.disk_uuid == label_.disk_uuid && label.areas != label_.areas;
  label_ = std::move(label);
}

Task<Error> Member::write_label(Label label, Cause cause) {
  ensure(label.disk_uuid == label_.disk_uuid && label.sequence == label_.sequence,
         "a new label is made from the disk's latest one");
  ++label.sequence;
  adopt_label(std::move(label));
  const Buffer page = Buffer::allocate(kPageBytes);
  encode_label(label_, page.bytes());
  if (std::exchange(margins_due_, false)) return write_labels_and_margins(page, cause);
  return write_page(page, {label_.areas.first_label, label_.areas.last_label}, cause);
}

Task<Error> Member::erase_labels() {
  std::vector<DiskOffset> places{label_.areas.first_label, label_.areas.last_label};
  if (label_.version > 1) places.emplace_back();
  return write_page(Buffer::zeroed(kPageBytes), places, {.what = "admin"});
}

// The labels may be moving, so each step waits for the one before. A crash then leaves a first label that has
// a last one where it says.
Task<Error> Member::write_labels_and_margins(Buffer page, Cause cause) {
  const Use use(*this);
  const DiskAreas areas = label_.areas;
  std::vector<DiskOffset> steps{areas.last_label, areas.first_label};
  if (areas.format() > 1) steps.emplace_back();
  for (const DiskOffset offset : steps) {
    const std::vector<DiskOffset> place(1, offset);
    const Error error = co_await write_page(page, place, cause);
    if (failed(error)) co_return error;
  }

  // To the disk's very end: firmware that finds a spare GPT there writes the first one back.
  const uint64_t end = std::min(traits_.size_bytes, areas.size_bytes + kPageBytes - 1);
  const std::array<std::pair<uint64_t, uint64_t>, 2> margins{
      {{kPageBytes, areas.first_margin_bytes()}, {areas.last_label.bytes + kPageBytes, end}}};
  for (const auto& [from, to] : margins) {
    const DiskRequest zeroing{.kind = DiskOp::Kind::zero, .offset = {from}, .length = to - from};
    if (from < to) co_await perform(zeroing, cause);
  }
  co_return co_await flush();
}

// A USB dock may hide the last sectors of the page, but the label is in its first.
Task<Error> Member::write_page(Buffer page, std::vector<DiskOffset> places, Cause cause) {
  const Use use(*this);
  std::vector<Task<Error>> writes;
  for (const DiskOffset offset : places) {
    const uint64_t length = std::min(kPageBytes, traits_.size_bytes - offset.bytes);
    writes.push_back(perform(
        {.kind = DiskOp::Kind::write, .offset = offset, .length = length, .data = page.slice(0, length)},
        cause));
  }
  const Error error = co_await all(std::move(writes));
  if (failed(error)) fail(fmt::format("its label could not be written: {}", lull::describe(error)));
  co_return co_await flush();
}

}  // namespace lull
