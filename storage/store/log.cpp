#include "storage/store/log.h"

#include <bit>

namespace lull {
namespace {

constexpr size_t kMostUnflushedMarks = 64;

}  // namespace

void Log::restart(uint64_t tail, uint64_t head) {
  tail_ = tail;
  head_ = flushed_ = head;
  unflushed_.clear();
  shared_.table.restart_log(host_, tail, head, shared_.random.next());
}

void Log::restart_empty() {
  // At the start of the area, next to the table, so that its first pages are used again and again.
  // There may be old batches up to a lap past the tail, whose positions must not come again.
  const uint64_t position = round_up(std::max(head_, entry().log_tail) + size_bytes(), size_bytes());
  restart(position, position);
  leftovers_ = {};
}

Task<Error> Log::erase_leftovers() {
  const Ranges pages = std::exchange(leftovers_, {});
  if (pages.empty()) co_return Error::none;
  const Member::Use use(member());
  const IoStyle style{.cause = {.what = "replay"}};
  const Buffer zeros = Buffer::zeroed(kPageBytes);
  for (const Range range : pages) {
    for (uint64_t at = range.from; at < range.to && can_write(); at += kPageBytes)
      co_await shared_.data.write_log(host_, at, zeros, style);
  }
  co_return co_await member().flush();
}

uint64_t Log::max_batch_bytes() const {
  return std::min(kMaxBatchBytes, round_down(size_bytes() / 4, kPageBytes));
}

uint64_t Log::max_record_bytes() const {
  const uint64_t bytes = std::bit_floor(max_batch_bytes());
  return batch_bytes(format(), 1, bytes) <= max_batch_bytes() ? bytes : bytes / 2;
}

bool Log::is_fuller_than(double share) const {
  return stalled_ || static_cast<double>(used_bytes()) / static_cast<double>(size_bytes()) > share;
}

uint64_t Log::batch_position(const IndexEntry& entry) const {
  const uint64_t tail_page = tail_ / kPageBytes;
  return (tail_page + static_cast<uint32_t>(entry.batch_page - static_cast<uint32_t>(tail_page))) *
         kPageBytes;
}

void Log::free_up_to(uint64_t tail) {
  tail_ = std::max(tail_, tail);
  ensure(tail_ <= entry().log_tail || !member().in_service(), "log space is freed in the table first");
  poke();
}

void Log::note_flushes() {
  for (; !unflushed_.empty() && unflushed_.front().first.is_durable_on(host_); unflushed_.pop_front())
    flushed_ = unflushed_.front().second;
}

void Log::raise_fence() {
  if (!can_write()) return;
  note_flushes();
  if (flushed_ > entry().log_fence) shared_.table.raise_log_fence(host_, flushed_);
}

void Log::refuse_if_stalled(Error error) {
  if (!stalled_) return;
  for (Append* append : std::exchange(waiting_, {})) append->result = error;
  poke();
}

Task<Error> Log::append(Record record, Buffer data, Cause cause) {
  Append append{.record = std::move(record), .data = std::move(data), .cause = cause};
  waiting_.push_back(&append);
  if (!running_) run().detach();
  while (!append.result) co_await changed_.wait();
  co_return *append.result;
}

size_t Log::count_that_fit() const {
  if (shared_.index.size() >= shared_.index_limit) return 0;
  const uint64_t room = std::min(max_batch_bytes(), size_bytes() - used_bytes());
  uint64_t data_bytes = 0;
  size_t count = 0;
  for (const Append* append : waiting_) {
    data_bytes += append->record.data_bytes();
    if (batch_bytes(format(), count + 1, data_bytes) > room) break;
    ++count;
  }
  return count;
}

Task<> Log::run() {
  const InFlight::Ticket ticket(shared_.runtime.operations());
  running_ = true;
  while (!waiting_.empty()) {
    stalled_ = false;
    co_await shared_.runtime.loop().yield();  // so that records that come in this turn share the batch
    Member& host = member();
    const Member::Use use(host);
    if (can_write() && !host.awake()) co_await host.wake(waiting_.front()->cause);
    const size_t count = can_write() ? count_that_fit() : waiting_.size();
    stalled_ = count == 0;
    if (stalled_) {
      shared_.runtime.signals().replay_may_proceed();
      shared_.runtime.signals().urgency_changed();
      co_await changed_.wait();
      continue;
    }
    const auto end = waiting_.begin() + static_cast<ptrdiff_t>(count);
    const std::vector<Append*> batch(waiting_.begin(), end);
    waiting_.erase(waiting_.begin(), end);

    Error error = Error::io;
    if (can_write()) error = co_await write_batch(batch);
    if (error == Error::no_space) co_await disown_failed_batch();
    for (Append* append : batch) append->result = error;
    changed_.notify();
  }
  running_ = stalled_ = false;
}

Task<Error> Log::write_batch(std::span<Append* const> appends) {
  Table& table = shared_.table;
  std::vector<Record> records;
  std::vector<Buffer> data;
  uint64_t data_bytes = 0;
  for (const Append* append : appends) {
    records.push_back(append->record);
    data.push_back(append->data);
    data_bytes += append->record.data_bytes();
  }
  note_flushes();
  const BatchHeader header{.position = head_,
                           .nonce = entry().log_nonce,
                           .sequence = table.next_sequence(),
                           .settled_sequence = table.header().settled_sequence,
                           .flushed_position = flushed_,
                           .bytes = static_cast<uint32_t>(batch_bytes(format(), records.size(), data_bytes)),
                           .records = static_cast<uint32_t>(records.size())};
  const Buffer batch = shared_.runtime.new_buffer(header.bytes);
  encode_batch(format(), header, records, data, batch);

  sequence_in_flight_ = header.sequence;
  const IoStyle style{.cause = appends.front()->cause};
  const Error error = co_await shared_.data.write_log(host_, head_, batch, style);
  sequence_in_flight_ = 0;
  if (error == Error::no_space) note_leftovers(ends_of_batch({head_, head_ + header.bytes}));
  if (failed(error)) co_return error;
  head_ += header.bytes;
  if (unflushed_.size() == kMostUnflushedMarks) unflushed_.pop_back();
  unflushed_.emplace_back(member().receipt(), head_);
  for (const Record& record : records) {
    const CopyKey key = table.key(record.extent, record.copy);
    if (shared_.redundancy.usable(key)) shared_.index.insert(IndexEntry::of(record, key, host_, header));
  }
  if (is_fuller_than(kNearlyFullShare)) shared_.runtime.signals().replay_may_proceed();
  co_return Error::none;
}

// A batch that failed for lack of space may be whole all the same, if what is missing was zeros. It is in
// no index, so later writes would go home under it, and a crash would bring it back over them.
Task<> Log::disown_failed_batch() {
  Member& host = member();
  Error error = co_await host.flush();
  if (failed(error)) co_return;
  restart(tail_, head_);
  error = co_await shared_.committer.commit();
  if (error == Error::no_space) host.fail("its file system is too full even to record that a write failed");
  if (!failed(error)) co_await erase_leftovers();
}

}  // namespace lull
