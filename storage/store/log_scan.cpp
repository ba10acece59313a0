#include "storage/store/log_scan.h"

#include <algorithm>
#include <deque>

namespace lull {
namespace {

constexpr uint64_t kChunkBytes = 2 * kMiB;
constexpr uint64_t kLookAheadBytes = 2 * kMaxBatchBytes;

// A log, read forwards a chunk at a time.
class LogWindow {
 public:
  LogWindow(DataPath& data, DiskId host, const DiskEntry& entry)
      : data_(data),
        host_(host),
        log_bytes_(entry.areas.log_bytes),
        start_(entry.log_tail),
        limit_(entry.log_tail + entry.areas.log_bytes) {}

  uint64_t limit() const { return limit_; }
  const Ranges& unreadable() const { return unreadable_; }

  // Positions only go forwards. The bytes last until the next call.
  Task<Bytes> at(uint64_t position, uint64_t length) {
    while (start_ + bytes_.size() < position + length) {
      const uint64_t passed = std::min<uint64_t>(position - start_, bytes_.size());
      bytes_.erase(bytes_.begin(), bytes_.begin() + static_cast<ptrdiff_t>(passed));
      start_ += passed;

      const uint64_t next = start_ + bytes_.size();
      const uint64_t bytes = std::min(kChunkBytes, std::min(log_bytes_ - (next % log_bytes_), limit_ - next));
      const Buffer chunk = co_await data_.read_log_or_zeros(host_, next, bytes, unreadable_);
      bytes_.insert(bytes_.end(), chunk.data(), chunk.data() + chunk.size());
    }
    co_return Bytes(bytes_).subspan(position - start_, length);
  }

 private:
  DataPath& data_;
  DiskId host_;
  uint64_t log_bytes_;
  uint64_t start_;
  uint64_t limit_;
  Ranges unreadable_;
  std::vector<std::byte> bytes_;
};

// A batch, or a run of pages where none was found.
struct Stretch {
  Range place;
  std::optional<BatchHeader> header;
  std::optional<std::vector<Record>> records;
  bool intact = false;
  bool unreadable = false;  // in part, which tearing does not do
  bool has_trace = false;   // of a batch
};

class Scanner {
 public:
  Scanner(DataPath& data, const Table& table, DiskId host)
      : entry_(table.disk(host)), format_(log_format(table.header(), entry_)), window_(data, host, entry_) {}

  Task<LogScan> run(bool past_damage, const std::function<bool(const ScannedBatch&)>& take) {
    LogScan scan{.head = entry_.log_tail};
    uint64_t durable = entry_.log_fence;
    uint64_t last_header_end = std::max(scan.head, durable);
    std::deque<Stretch> open;  // from the first that is neither intact nor known to have been durable
    bool in_gap = false;
    for (uint64_t at = scan.head; at < std::min(window_.limit(), last_header_end + kLookAheadBytes);) {
      Stretch found = co_await look_at(at, !in_gap);
      at = found.place.to;
      if (found.header) {
        last_header_end = std::max(last_header_end, at);
        durable = std::max(durable, found.header->flushed_position);
      }
      if (std::exchange(in_gap, !found.header) && in_gap) continue;
      open.push_back(std::move(found));

      const auto is_decided = [&](const Stretch& each) {
        return each.intact || each.unreadable || each.place.from < durable;
      };
      for (; !open.empty() && is_decided(open.front()); open.pop_front()) {
        Stretch& next = open.front();
        scan.damaged |= !next.records;
        if (!next.header || !next.records || (scan.damaged && !past_damage)) continue;
        scan.damaged |= !take({*next.header, std::move(*next.records)});
        scan.head = next.place.to;
        scan.settled_at_end = next.header->settled_sequence;
        batch_ends_.remove({0, scan.head});
      }
    }
    describe_end(open, past_damage, take, scan);
    scan.leftovers = batch_ends_.within({scan.head, window_.limit()});
    co_return scan;
  }

 private:
  static void describe_end(std::deque<Stretch>& open, bool past_damage,
                           const std::function<bool(const ScannedBatch&)>& take, LogScan& scan) {
    if (!open.empty() && open.front().header) scan.settled_at_end = open.front().header->settled_sequence;
    for (Stretch& each : open) {
      scan.has_unknown_batch |= !each.records && (each.has_trace || &each != &open.back());
      if (!each.header) continue;
      ScannedBatch batch{*each.header, std::move(each.records).value_or(std::vector<Record>())};
      if (past_damage && each.intact) {
        scan.damaged = true;  // so that what lies between is never read again
        take(batch);
        scan.head = each.place.to;
      } else {
        scan.left_out.push_back(std::move(batch));
      }
    }
  }

  bool belongs(const std::optional<BatchHeader>& header, uint64_t position) const {
    return header && header->position == position && position + header->bytes <= window_.limit() &&
           (position < entry_.log_fence || header->nonce == entry_.log_nonce);
  }

  Task<std::optional<BatchHeader>> find_trailer(uint64_t position) {
    const uint64_t most = std::min(kMaxBatchBytes, window_.limit() - position);
    const Bytes bytes = co_await window_.at(position, most);
    for (uint64_t end = kPageBytes; end <= most; end += kPageBytes) {
      const std::optional<BatchHeader> header = decode_batch_trailer(format_, bytes.first(end));
      if (belongs(header, position) && header->bytes == end) co_return header;
    }
    co_return std::nullopt;
  }

  bool has_intact_data(const BatchHeader& header, const std::vector<Record>& records, Bytes batch) const {
    if (!format_.has_sums() || records.empty()) return true;
    const Range sectors = sectors_around(
        {records.front().data_at, uint64_t{records.back().data_at} + records.back().data_bytes()});
    return find_bad_sectors(format_, header.position, header.sequence, sectors, batch.subspan(sectors.from),
                            batch.subspan(sums_of(sectors).from))
        .empty();
  }

  // `begins_batch` says that a batch, if there is one, has to begin here.
  Task<Stretch> look_at(uint64_t position, bool begins_batch) {
    Stretch found{.place = {position, position + kPageBytes}};
    const Bytes page = co_await window_.at(position, kPageBytes);
    found.header = decode_batch_header(format_, page);
    found.has_trace = !found.header && resembles_batch_header(page, position, entry_.log_nonce);
    const std::optional<BatchHeader> trailer = decode_batch_trailer(format_, page);
    if ((found.header && found.header->position == position) ||
        (trailer && trailer->position + trailer->bytes == found.place.to))
      batch_ends_.add(found.place);
    if (!belongs(found.header, position)) found.header.reset();
    if (!found.header && begins_batch) found.header = co_await find_trailer(position);
    if (found.header) {
      found.has_trace = true;
      found.place.to = position + found.header->bytes;
      batch_ends_.add(ends_of_batch(found.place));
      const Bytes batch = co_await window_.at(position, found.header->bytes);
      found.records = decode_records(format_, *found.header, batch);
      found.intact = found.records && has_intact_data(*found.header, *found.records, batch);
    }
    found.unreadable = window_.unreadable().overlaps(found.place);
    co_return found;
  }

  DiskEntry entry_;
  LogFormat format_;
  LogWindow window_;
  Ranges batch_ends_;
};

}  // namespace

Task<LogScan> scan_log(DataPath& data, const Table& table, DiskId host, bool past_damage,
                       std::function<bool(const ScannedBatch&)> take) {
  Scanner scanner(data, table, host);
  co_return co_await scanner.run(past_damage, take);
}

}  // namespace lull
