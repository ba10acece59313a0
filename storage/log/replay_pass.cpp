#include "storage/log/replay_pass.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr Cause kCause{.what = "replay"};
constexpr uint64_t kRunBytes = 4 * kMiB;
constexpr size_t kPartsAtOnce = 64;

// Reading through a gap this long takes no longer than seeking over it.
uint64_t bridged_gap_bytes(const DiskView& host) {
  const SpeedModel& model = host.model->at(serves_io(host.speed) ? host.speed : Speed::high);
  return std::max(2 * kPageBytes,
                  static_cast<uint64_t>(model.half_turn_ms * model.megabytes_per_second * 1000));
}

}  // namespace

ReplayPass::ReplayPass(Engine& engine, uint64_t up_to_sequence, const std::vector<CopyKey>& copies)
    : engine_(engine), sequence_(up_to_sequence) {
  for (const CopyKey key : copies) {
    items_.push_back({.key = key});
    claims_.emplace_back(engine.claims, key, 0, engine.table.header().extent_bytes, Access::exclusive);
  }
}

Task<Error> ReplayPass::run() {
  for (RangeLocks::Lock& claim : claims_) co_await claim;
  collect();
  Error error = co_await mark_intent();
  if (failed(error)) co_return error;

  std::vector<Task<>> reads;
  reads.reserve(by_host_.size());
  for (auto& [host, parts] : by_host_) reads.push_back(read_log(host, parts));
  for (Task<>& read : reads) co_await read;
  give_up_unread();

  std::vector<Task<Error>> writes;
  writes.reserve(by_home_.size());
  for (auto& [home, items] : by_home_) writes.push_back(write_home(home, items));
  error = co_await all(std::move(writes));
  const Error retired = co_await retire();
  co_return failed(retired) ? retired : error;
}

void ReplayPass::collect() {
  for (Item& item : items_) {
    for (const IndexEntry& entry : engine_.logs.index().entries(item.key)) {
      if (entry.sequence() <= sequence_) item.parts.push_back({.entry = entry});
    }
    for (Part& part : item.parts) {
      if (part.entry.kind() == RecordKind::data) by_host_[part.entry.host()].push_back(&part);
    }
    if (!item.parts.empty()) by_home_[engine_.table.copy(item.key).disk].push_back(&item);
  }
  for (const auto& [host, parts] : by_host_) uses_.emplace_back(engine_.member(host));
  for (const auto& [home, items] : by_home_) {
    uses_.emplace_back(engine_.member(home));
    engine_.member(home).spindle.wake(kCause).detach();  // together, and while the logs are read
  }
}

// A record that has not settled may be lost on another copy, after which only this home would have it.
Task<Error> ReplayPass::mark_intent() {
  const TableHeader& header = engine_.table.header();
  if (header.copies == 1 || sequence_ <= header.settled_sequence) co_return Error::none;
  for (const Item& item : items_) {
    const auto unsettled = [&](const Part& part) { return part.entry.sequence() > header.settled_sequence; };
    if (std::ranges::any_of(item.parts, unsettled))
      engine_.intents.mark_alone(engine_.table.extent_of(item.key));
  }
  co_return co_await engine_.committer.commit(Urgency::background);
}

Task<> ReplayPass::read_log(DiskId host, std::vector<Part*> parts) {
  const Log& log = engine_.logs.log(host);
  const auto batch = [&](size_t part) { return log.batch_position(parts[part]->entry); };
  std::ranges::sort(parts, {}, [&](const Part* part) { return log.data_position(part->entry); });
  const uint64_t gap_bytes = bridged_gap_bytes(engine_.member(host).view);

  engine_.replayer.reading_.insert(host);
  for (size_t first = 0, last = 0; first < parts.size(); first = last) {
    for (++last; last < parts.size(); ++last) {
      const uint64_t end = log.data_position(parts[last - 1]->entry) + parts[last - 1]->entry.length;
      const bool far = batch(last) > end + gap_bytes || end - batch(first) > kRunBytes;
      if (batch(last) != batch(last - 1) && far) break;
    }
    co_await read_run(host, std::span(parts).subspan(first, last - first));
    // A fault may be passing, or in a gap, so each batch that is left gets two tries of its own.
    for (size_t from = first, to = first; from < last; from = to) {
      while (to < last && batch(to) == batch(from)) ++to;
      for (int attempt = 0; attempt < 2 && !parts[from]->read; ++attempt)
        co_await read_run(host, std::span(parts).subspan(from, to - from));
    }
  }
  engine_.replayer.reading_.erase(host);
}

// Reads whole batches, for their checksums. Parts of those that fail stay unread.
Task<> ReplayPass::read_run(DiskId host, std::span<Part* const> parts) {
  Log& log = engine_.logs.log(host);
  const uint64_t seed = engine_.table.disk(host).uuid;
  const uint64_t start = log.batch_position(parts.front()->entry);
  const uint64_t last_batch = log.batch_position(parts.back()->entry) - start;
  uint64_t length =
      round_up(log.data_position(parts.back()->entry) + parts.back()->entry.length, kPageBytes) - start;
  const Buffer run = engine_.new_buffer(std::max(length, last_batch + log.max_batch_bytes()));
  for (uint64_t done = 0; done < length;) {
    const DiskRequest request{.length = length - done,
                              .data = run.slice(done, length - done),
                              .background = true,
                              .uncached = true};
    const Error error = co_await log.transfer(start + done, request, kCause);
    if (failed(error)) co_return;
    done = length;
    const std::optional<BatchHeader> header =
        decode_batch_header(run.slice(last_batch, kPageBytes).bytes(), seed);
    if (header) length = std::clamp<uint64_t>(last_batch + header->bytes, length, run.size());
  }

  const auto is_whole = [&](uint64_t position) {
    const Bytes rest = run.bytes().first(length).subspan(position - start);
    const std::optional<BatchHeader> header = decode_batch_header(rest, seed);
    return header && header->position == position && header->bytes <= rest.size() &&
           decode_records(*header, rest.first(header->bytes), engine_.table.copies(), seed);
  };
  std::pair<uint64_t, bool> checked{UINT64_MAX, false};
  for (Part* part : parts) {
    const uint64_t position = log.batch_position(part->entry);
    if (checked.first != position) checked = {position, run.is_hollow() || is_whole(position)};
    part->read = checked.second;
    part->data = engine_.new_buffer(part->entry.length);
    if (part->read)
      part->data.copy_from(run.slice(log.data_position(part->entry) - start, part->entry.length));
  }
}

// A copy that has lost a record is rebuilt from another. Without another, the logs can never be emptied.
void ReplayPass::give_up_unread() {
  std::set<CopyKey> lost;
  std::set<DiskId> hosts;
  for (const Item& item : items_) {
    for (const Part& part : item.parts) {
      if (part.read || part.entry.kind() != RecordKind::data || !engine_.usable(item.key)) continue;
      lost.insert(item.key);
      hosts.insert(part.entry.host());
    }
  }
  if (lost.empty() || engine_.failed()) return;
  for (const DiskId host : hosts) {
    engine_.events.add(Event::Level::error, "log-damaged", engine_.table.disk(host).name,
                       "a record in its log is damaged or unreadable");
  }
  const Membership::Doomed doomed = [&](CopyKey key) { return lost.contains(key); };
  if (!engine_.membership.survives(doomed)) {
    return engine_.membership.fail_volume(
        fmt::format("the only copy of a record, in the log of disk {}, is damaged or unreadable. Nothing "
                    "more is written. `lull serve --accept-loss` goes on without it",
                    engine_.table.disk(*hosts.begin()).name));
  }
  engine_.membership.make_stale(doomed);
  engine_.membership.record_change();
}

Task<Error> ReplayPass::write_home(DiskId home, std::vector<Item*> items) {
  std::ranges::sort(items, {}, [&](const Item* item) { return engine_.table.copy(item->key).slot; });
  const auto still_due = [&](const Item* item) {
    return std::ranges::any_of(
        item->parts, [&](const Part& part) { return engine_.replayer.is_due(part.entry.host(), home); });
  };

  engine_.replayer.writing_.insert(home);
  Error error = Error::none;
  for (size_t next = 0; next < items.size() && !failed(error);) {
    if (next > 0 && (engine_.stopping || !still_due(items[next]))) break;
    std::vector<Task<Error>> writes;
    for (size_t parts = 0; next < items.size() && parts < kPartsAtOnce; ++next) {
      parts += items[next]->parts.size();
      writes.push_back(write_item(*items[next]));
    }
    error = co_await all(std::move(writes));
  }
  if (!engine_.planted(PlantedBug::retire_early)) co_await engine_.member(home).flush();
  engine_.replayer.writing_.erase(home);
  co_return error;
}

Task<Error> ReplayPass::write_item(Item& item) {
  if (engine_.failed() || !engine_.usable(item.key)) co_return Error::none;
  const Geometry& geometry = engine_.table.geometry();
  const uint64_t was_filled = engine_.table.copy(item.key).filled;
  for (const Part& part : item.parts) {
    if (part.entry.kind() == RecordKind::hole) {
      item.emptied |= geometry.granules_covered(part.entry.offset(), part.entry.length);
    } else {
      item.filled |= geometry.granules_touched(part.entry.offset(), part.entry.length) & ~was_filled;
    }
  }

  std::vector<Task<Error>> writes;
  const auto write = [&](DiskOp::Kind kind, uint64_t offset, uint64_t length, const Buffer& data) {
    const DiskRequest request{.kind = kind,
                              .offset = engine_.table.locate(item.key, offset),
                              .length = length,
                              .data = data,
                              .background = true};
    writes.push_back(engine_.home_of(item.key).perform(request, kCause));
  };
  const auto zero = [&](uint64_t offset, uint64_t length) { write(DiskOp::Kind::zero, offset, length, {}); };

  uint64_t at = 0;
  for (Part& part : item.parts) {
    const IndexEntry& entry = part.entry;
    geometry.for_each_run(item.filled, at, entry.offset() - at, zero);
    if (entry.kind() == RecordKind::data) {
      write(DiskOp::Kind::write, entry.offset(), entry.length, std::exchange(part.data, {}));
    } else {
      geometry.for_each_run((was_filled | item.filled) & ~item.emptied, entry.offset(), entry.length, zero);
    }
    at = entry.offset() + entry.length;
  }
  geometry.for_each_run(item.filled, at, geometry.extent_bytes() - at, zero);

  const Error error = co_await all(std::move(writes));
  item.written = !failed(error);
  if (error == Error::unreadable && engine_.membership.give_up_copy(item.key)) co_return Error::none;
  co_return error;
}

Task<Error> ReplayPass::retire() {
  // An older record that we did not replay, because a newer one hid it, is retired too.
  if (!engine_.planted(PlantedBug::retire_early)) co_await engine_.flusher.flush_hosts();
  if (engine_.failed()) co_return Error::io;
  std::erase_if(items_, [&](const Item& item) { return !item.written || !engine_.usable(item.key); });
  if (items_.empty()) co_return Error::none;
  for (const Item& item : items_) {
    Copy copy = engine_.table.copy(item.key);
    copy.filled = (copy.filled | item.filled) & ~item.emptied;
    if (!engine_.planted(PlantedBug::resurrect_record)) copy.retired = std::max(copy.retired, sequence_);
    engine_.table.set_copy(item.key, copy);
  }
  const Error error = co_await engine_.committer.commit(Urgency::background);
  if (failed(error)) co_return error;
  for (const Item& item : items_) {
    engine_.logs.index().erase(item.key, sequence_);
    if (item.emptied != 0) engine_.placer.release_if_empty(engine_.table.extent_of(item.key)).detach();
  }
  co_return Error::none;
}

}  // namespace lull
