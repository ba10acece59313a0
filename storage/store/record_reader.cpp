#include "storage/store/record_reader.h"

#include <algorithm>

namespace lull {
namespace {

constexpr IoStyle kStyle{.cause = {.what = "replay"}, .background = true, .uncached = true};
constexpr uint64_t kRunBytes = 4 * kMiB;

// Reading through a gap this long takes no longer than seeking over it.
uint64_t bridged_gap_bytes(const Member& host) {
  const Speed speed = host.spindle().speed();
  const SpeedModel& model = host.settings().model.at(serves_io(speed) ? speed : Speed::high);
  return std::max(2 * kPageBytes,
                  static_cast<uint64_t>(model.half_turn_ms * model.megabytes_per_second * 1000));
}

}  // namespace

Task<> RecordReader::read(DiskId host, std::vector<LiveRecord*> records) {
  const Log& log = logs_[host];
  const auto batch = [&](size_t record) { return log.batch_position(records[record]->entry); };
  std::ranges::sort(records, {}, [&](const LiveRecord* record) { return log.data_position(record->entry); });
  const uint64_t gap_bytes = bridged_gap_bytes(members_[host]);

  members_[host].steering().set_replay_reads(true);
  for (size_t first = 0, last = 0; first < records.size(); first = last) {
    for (++last; last < records.size(); ++last) {
      const uint64_t end = log.data_position(records[last - 1]->entry) + records[last - 1]->entry.length;
      const bool far = batch(last) > end + gap_bytes || end - batch(first) > kRunBytes;
      if (batch(last) != batch(last - 1) && far) break;
    }
    co_await read_run(host, std::span(records).subspan(first, last - first));
    // A fault may be passing, or in a gap, so each batch that is left gets two tries of its own.
    for (size_t from = first, to = first; from < last; from = to) {
      while (to < last && batch(to) == batch(from)) ++to;
      for (int attempt = 0; attempt < 2 && !records[from]->read; ++attempt)
        co_await read_run(host, std::span(records).subspan(from, to - from));
    }
  }
  members_[host].steering().set_replay_reads(false);
}

// Reads whole batches, for their checksums. The records of those that fail stay unread.
Task<> RecordReader::read_run(DiskId host, std::span<LiveRecord* const> records) {
  const Log& log = logs_[host];
  const uint64_t seed = table_.disk(host).uuid;
  const uint64_t start = log.batch_position(records.front()->entry);
  const uint64_t last_batch = log.batch_position(records.back()->entry) - start;
  uint64_t length =
      round_up(log.data_position(records.back()->entry) + records.back()->entry.length, kPageBytes) - start;
  const Buffer run = runtime_.new_buffer(std::max(length, last_batch + log.max_batch_bytes()));
  for (uint64_t done = 0; done < length;) {
    const Buffer rest = run.slice(done, length - done);
    const Error error = co_await data_.read_log(host, start + done, rest, kStyle);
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
           decode_records(*header, rest.first(header->bytes), table_.header().copies, seed);
  };
  std::pair<uint64_t, bool> checked{UINT64_MAX, false};
  for (LiveRecord* record : records) {
    const uint64_t position = log.batch_position(record->entry);
    if (checked.first != position) checked = {position, run.is_hollow() || is_whole(position)};
    record->read = checked.second;
    record->data = runtime_.new_buffer(record->entry.length);
    if (record->read)
      record->data.copy_from(run.slice(log.data_position(record->entry) - start, record->entry.length));
  }
}

}  // namespace lull
