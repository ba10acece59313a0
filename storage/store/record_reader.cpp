#include "storage/store/record_reader.h"

#include <algorithm>

#include "storage/api/planted_bug.h"
#include "storage/store/bisect.h"

namespace lull {
namespace {

constexpr IoStyle kReplay{.cause = {.what = "replay"}, .background = true, .uncached = true};
constexpr uint64_t kRunBytes = 4 * kMiB;
constexpr Duration kBatchKept = std::chrono::milliseconds(200);

Range sectors_of(const IndexEntry& entry) {
  return sectors_around({entry.data_at(), uint64_t{entry.data_at()} + entry.length});
}

}  // namespace

Task<Error> RecordReader::read(IndexEntry entry, Buffer out, IoStyle style, Ranges* bad) {
  Ranges damaged;
  Task<Error> reading = format_of(entry.host()).has_sums() ? read_with_sums(entry, out, style, damaged)
                                                           : read_in_batch(entry, out, style, damaged);
  const Error error = co_await reading;
  if (failed(error) || damaged.empty()) co_return error;
  damage_.note_wrong_bytes(entry.host(), table_.extent_of(entry.key()), damaged);
  if (bad == nullptr) co_return Error::corrupt;
  bad->add(damaged);
  co_return Error::none;
}

Task<> RecordReader::survey(IndexEntry entry, Buffer out, IoStyle style, Ranges& bad) {
  const uint64_t start = entry.address - entry.offset();
  const Bisection job{.member = members_[entry.host()],
                      .read =
                          [&](Range part) {
                            return read(entry.clipped(start + part.from, start + part.to),
                                        out.slice(part.from - entry.offset(), part.length()), style, &bad);
                          },
                      .skew = (entry.data_at() - entry.offset()) % kPageBytes,
                      .unreadable = bad};
  co_await bisect(job, entry.range());
}

Ranges RecordReader::find_bad(const IndexEntry& entry, Bytes sectors, Bytes sums) const {
  if (sectors.empty() || planted(PlantedBug::skip_record_verify)) return {};
  const Ranges bad = find_bad_sectors(format_of(entry.host()), logs_[entry.host()].batch_position(entry),
                                      entry.sequence(), sectors_of(entry), sectors, sums);
  return bad.within({entry.data_at(), uint64_t{entry.data_at()} + entry.length})
      .moved(entry.data_at(), entry.offset());
}

// The sums are at the start of the batch. One read takes in both if they are near enough.
Task<Error> RecordReader::read_with_sums(IndexEntry entry, Buffer out, IoStyle style, Ranges& bad) {
  const DiskId host = entry.host();
  const uint64_t position = logs_[host].batch_position(entry);
  const Range sectors = sectors_of(entry);
  Range data = pages_around(sectors);
  Range sums = pages_around(sums_of(sectors));
  const uint64_t gap =
      style.uncached || members_[host].traits().cached ? 0 : members_[host].bridged_gap_bytes();
  const bool together = data.from <= sums.to + gap;
  if (together) data = sums = {sums.from, data.to};

  const Buffer data_read = out.like(data.length());
  const Buffer sums_read = together ? data_read : out.like(sums.length());
  std::vector<Task<Error>> reads;
  if (!together) reads.push_back(data_.read_log(host, position + sums.from, sums_read, style));
  reads.push_back(data_.read_log(host, position + data.from, data_read, style));
  const Error error = co_await all(std::move(reads));
  if (failed(error)) co_return error;
  bad = find_bad(entry, data_read.slice(sectors.from - data.from, sectors.length()).bytes(),
                 sums_read.slice(sums_of(sectors).from - sums.from, sums_of(sectors).length()).bytes());
  out.copy_from(data_read.slice(entry.data_at() - data.from, entry.length));
  co_return Error::none;
}

bool RecordReader::is_whole_batch(const IndexEntry& entry, Bytes batch) const {
  const LogFormat format = format_of(entry.host());
  const std::optional<BatchHeader> header = decode_batch_header(format, batch);
  return header && header->position == logs_[entry.host()].batch_position(entry) &&
         header->sequence == entry.sequence() && header->bytes <= batch.size() &&
         decode_records(format, *header, batch.first(header->bytes));
}

Task<Error> RecordReader::read_in_batch(IndexEntry entry, Buffer out, IoStyle style, Ranges& bad) {
  WholeBatch& kept = whole_batches_.try_emplace(entry.host(), runtime_.loop()).first->second;
  co_await kept.turn.acquire(1);
  Error error = Error::none;
  if (kept.sequence != entry.sequence() || runtime_.now() > kept.read_at + kBatchKept) {
    error = co_await read_to_batch_end(entry.host(), logs_[entry.host()].batch_position(entry), 0,
                                       pages_around(sectors_of(entry)).to, kept.bytes, style);
    const bool whole =
        !failed(error) && (kept.bytes.is_hollow() || is_whole_batch(entry, kept.bytes.bytes()));
    kept.sequence = whole ? entry.sequence() : 0;
    kept.read_at = runtime_.now();
  }
  if (kept.sequence != 0) {
    out.copy_from(kept.bytes.slice(entry.data_at(), entry.length));
  } else {
    bad.add(entry.range());
  }
  kept.turn.release(1);
  co_return error;
}

// Reads `length` bytes. In format 1 it goes on to the end of the batch that begins `last_batch` bytes in.
Task<Error> RecordReader::read_to_batch_end(DiskId host, uint64_t start, uint64_t last_batch, uint64_t length,
                                            Buffer& run, IoStyle style) {
  const LogFormat format = format_of(host);
  run = runtime_.new_buffer(format.has_sums() ? length : last_batch + logs_[host].max_batch_bytes());
  for (uint64_t done = 0; done < length;) {
    const Buffer rest = run.slice(done, length - done);
    const Error error = co_await data_.read_log(host, start + done, rest, style);
    if (failed(error)) co_return error;
    done = length;
    if (const auto header = decode_batch_header(format, run.slice(last_batch, kPageBytes).bytes()))
      length = std::clamp<uint64_t>(last_batch + header->bytes, length, run.size());
  }
  run = run.slice(0, length);
  co_return Error::none;
}

Task<> RecordReader::read_all(DiskId host, std::vector<LiveRecord*> records) {
  const Log& log = logs_[host];
  const auto batch = [&](size_t record) { return log.batch_position(records[record]->entry); };
  std::ranges::sort(records, {}, [&](const LiveRecord* record) { return log.data_position(record->entry); });
  const uint64_t gap_bytes = members_[host].bridged_gap_bytes();

  members_[host].steering().set_replay_reads(true);
  for (size_t first = 0, last = 0; first < records.size(); first = last) {
    for (++last; last < records.size(); ++last) {
      const uint64_t end = log.data_position(records[last - 1]->entry) + records[last - 1]->entry.length;
      const bool far = batch(last) > end + gap_bytes || end - batch(first) > kRunBytes;
      if (batch(last) != batch(last - 1) && far) break;
    }
    co_await read_run(host, std::span(records).subspan(first, last - first));
  }
  members_[host].steering().set_replay_reads(false);
}

// A fault may be passing, or in a gap, so a record that this does not give is read again on its own.
Task<> RecordReader::read_run(DiskId host, std::span<LiveRecord* const> records) {
  const Log& log = logs_[host];
  const uint64_t start = log.batch_position(records.front()->entry);
  const uint64_t last_batch = log.batch_position(records.back()->entry) - start;
  Buffer run;
  const Error error = co_await read_to_batch_end(
      host, start, last_batch, last_batch + pages_around(sectors_of(records.back()->entry)).to, run, kReplay);

  std::pair<uint64_t, bool> checked{0, false};
  const auto is_intact = [&](const IndexEntry& entry, Bytes batch) {
    if (format_of(host).has_sums()) {
      const Range sectors = sectors_of(entry);
      return find_bad(entry, batch.subspan(sectors.from, sectors.length()),
                      batch.subspan(sums_of(sectors).from))
          .empty();
    }
    if (checked.first != entry.sequence()) checked = {entry.sequence(), is_whole_batch(entry, batch)};
    return checked.second;
  };
  for (LiveRecord* record : records) {
    const IndexEntry& entry = record->entry;
    record->data = runtime_.new_buffer(entry.length);
    if (!failed(error) &&
        (run.is_hollow() || is_intact(entry, run.bytes().subspan(log.batch_position(entry) - start)))) {
      record->data.copy_from(run.slice(log.data_position(entry) - start, entry.length));
    } else {
      co_await survey(entry, record->data, kReplay, record->bad);
    }
  }
}

}  // namespace lull
