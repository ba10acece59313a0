#include "storage/store/data_path.h"

namespace lull {

using Kind = DiskOp::Kind;

Task<Error> DataPath::read_home(CopyKey key, uint64_t offset, Buffer out, const IoStyle& style) {
  const uint64_t length = out.size();
  return at_home(Kind::read, key, table_.home(key), offset, length, std::move(out), style);
}

Task<Error> DataPath::write_home(CopyKey key, Home home, uint64_t offset, Buffer data, const IoStyle& style) {
  const uint64_t length = data.size();
  return at_home(Kind::write, key, home, offset, length, std::move(data), style);
}

Task<Error> DataPath::zero_home(CopyKey key, const Piece& range, const IoStyle& style) {
  return at_home(Kind::zero, key, table_.home(key), range.offset, range.length, {}, style);
}

Task<Error> DataPath::discard_home(CopyKey key, uint64_t granules, const Piece& range, const IoStyle& style) {
  ensure((granules & table_.copy(key).filled) == 0, "a granule that holds data is never discarded");
  std::vector<Task<Error>> runs;
  table_.geometry().for_each_run(granules, range.offset, range.length, [&](uint64_t offset, uint64_t length) {
    runs.push_back(at_home(Kind::discard, key, table_.home(key), offset, length, {}, style));
  });
  return all(std::move(runs));
}

Task<Error> DataPath::read_cell(Home home, uint64_t offset, Buffer out, const IoStyle& style) {
  const Range range{offset, offset + out.size()};
  return submit(Kind::read, home.disk, locate_in_slot(home, range), range.length(), std::move(out), style);
}

Task<Error> DataPath::write_cell(Home home, Range range, std::optional<Buffer> data, const IoStyle& style) {
  ensure(table_.has_parity() && range.from % kPageBytes == 0 && range.to % kPageBytes == 0,
         "rows are written in whole pages");
  return submit(data ? Kind::write : Kind::zero, home.disk, locate_in_slot(home, range), range.length(),
                data.value_or(Buffer()), style);
}

Task<Error> DataPath::write_journal(DiskId host, uint64_t offset, Buffer data, const IoStyle& style) {
  const DiskAreas& areas = table_.disk(host).areas;
  const uint64_t length = data.size();
  ensure(!table_.header().undo.is_pending() && areas.journal() + offset + length <= areas.log,
         "a journal is written within its area, and only while no update needs it");
  return submit(Kind::write, host, areas.journal() + offset, length, std::move(data), style);
}

Task<Buffer> DataPath::read_journal_or_zeros(DiskId host, uint64_t length) {
  const Buffer journal = Buffer::allocate(length);
  for (const Range step : steps_of(Ranges({0, length}), 2 * kMiB)) {
    const Buffer part =
        co_await members_[host].read_or_zeros(table_.disk(host).areas.journal() + step.from, step.length());
    journal.slice(step.from, step.length()).copy_from(part);
  }
  co_return journal;
}

Task<Error> DataPath::read_sums(DiskId disk, uint64_t offset, Buffer out, const IoStyle& style) {
  return in_sums(Kind::read, disk, offset, std::move(out), style);
}

Task<Error> DataPath::write_sums(DiskId disk, uint64_t offset, Buffer data, const IoStyle& style) {
  return in_sums(Kind::write, disk, offset, std::move(data), style);
}

Task<Error> DataPath::read_cache(DiskId disk, DiskOffset offset, Buffer out, const IoStyle& style) {
  return in_cache(Kind::read, disk, offset, std::move(out), style);
}

Task<Error> DataPath::write_cache(DiskId disk, DiskOffset offset, Buffer data, const IoStyle& style) {
  return in_cache(Kind::write, disk, offset, std::move(data), style);
}

Task<Error> DataPath::read_log(DiskId host, uint64_t position, Buffer out, const IoStyle& style) {
  return in_log(Kind::read, host, position, std::move(out), style);
}

Task<Error> DataPath::write_log(DiskId host, uint64_t position, Buffer data, const IoStyle& style) {
  const DiskEntry& entry = table_.disk(host);
  ensure(position >= entry.log_fence && position + data.size() <= entry.log_tail + entry.areas.log_bytes,
         "a log is written only where recovery needs nothing");
  return in_log(Kind::write, host, position, std::move(data), style);
}

Task<Buffer> DataPath::read_log_or_zeros(DiskId host, uint64_t position, uint64_t length,
                                         Ranges& unreadable) {
  const DiskOffset offset = locate_in_log(host, position);
  Ranges bad;
  const Buffer data = co_await members_[host].read_or_zeros(offset, length, &bad);
  unreadable.add(bad.moved(offset.bytes, position));
  co_return data;
}

Task<> DataPath::seek_to_log(DiskId host, uint64_t position) {
  const InFlight::Ticket ticket(runtime_.operations());
  const DiskOffset page{locate_in_log(host, position).bytes - kPageBytes};
  const IoStyle style{.cause = {.what = "policy"}, .uncached = true};
  const Buffer unused = runtime_.new_buffer(kPageBytes);
  co_await submit(Kind::read, host, page, kPageBytes, unused, style);
}

Task<Error> DataPath::at_home(Kind kind, CopyKey key, Home home, uint64_t offset, uint64_t length,
                              Buffer data, const IoStyle& style) {
  ensure(!table_.has_parity(), "with parity, data at home changes only together with its row");
  ensure(table_.placed(table_.extent_of(key)) && !table_.slots(home.disk).is_free(home.slot),
         "data goes only to and from a slot that is taken");
  ensure(locks_.is_held(key, offset, length, kind == Kind::read ? Access::shared : Access::exclusive) ||
             locks_.is_held(key, offset, length, Access::claim),
         "data at home is read and written under a lock or a claim");
  return submit(kind, home.disk, locate_in_slot(home, {offset, offset + length}), length, std::move(data),
                style);
}

DiskOffset DataPath::locate_in_slot(Home home, Range range) const {
  const DiskAreas& areas = table_.disk(home.disk).areas;
  ensure(home.slot < areas.slots && range.to <= table_.extent_bytes(), "data stays within its slot");
  return areas.data + ((home.slot * table_.extent_bytes()) + range.from);
}

Task<Error> DataPath::in_sums(Kind kind, DiskId disk, uint64_t offset, Buffer data, const IoStyle& style) {
  const DiskAreas& areas = table_.disk(disk).areas;
  const uint64_t length = data.size();
  ensure(offset + length <= areas.sums_bytes, "sums stay within their area");
  return submit(kind, disk, areas.sums + offset, length, std::move(data), style);
}

Task<Error> DataPath::in_cache(Kind kind, DiskId disk, DiskOffset offset, Buffer data, const IoStyle& style) {
  const DiskAreas& areas = table_.disk(disk).areas;
  const uint64_t length = data.size();
  ensure(areas.slots == 0 && areas.data <= offset && offset + length <= areas.last_label,
         "the cache stays within its area");
  return submit(kind, disk, offset, length, std::move(data), style);
}

Task<Error> DataPath::in_log(Kind kind, DiskId host, uint64_t position, Buffer data, const IoStyle& style) {
  const DiskAreas& areas = table_.disk(host).areas;
  const uint64_t length = data.size();
  const uint64_t front = std::min(length, areas.log_bytes - (position % areas.log_bytes));
  if (front == length)
    return submit(kind, host, locate_in_log(host, position), length, std::move(data), style);
  std::vector<Task<Error>> parts;
  parts.push_back(submit(kind, host, locate_in_log(host, position), front, data.slice(0, front), style));
  parts.push_back(submit(kind, host, areas.log, length - front, data.slice(front, length - front), style));
  return all(std::move(parts));
}

DiskOffset DataPath::locate_in_log(DiskId host, uint64_t position) const {
  const DiskAreas& areas = table_.disk(host).areas;
  return areas.log + (position % areas.log_bytes);
}

Task<Error> DataPath::submit(Kind kind, DiskId disk, DiskOffset offset, uint64_t length, Buffer data,
                             const IoStyle& style) {
  return members_[disk].perform({.kind = kind,
                                 .offset = offset,
                                 .length = length,
                                 .data = std::move(data),
                                 .background = style.background,
                                 .uncached = style.uncached && kind == Kind::read},
                                style.cause);
}

}  // namespace lull
