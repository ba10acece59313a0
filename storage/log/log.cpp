#include "storage/log/log.h"

#include <bit>

#include "storage/volume/engine.h"

namespace lull {
namespace {

constexpr size_t kMostUnflushedMarks = 64;

}  // namespace

Loop& Log::loop_of(Engine& engine) { return engine.loop; }

void Log::restart(uint64_t tail, uint64_t head) {
  tail_ = tail;
  head_ = flushed_ = head;
  unflushed_.clear();
  DiskEntry& entry = engine_.table.edit_disk(host_);
  entry.log_tail = std::max(entry.log_tail, tail);
  entry.log_fence = head;
  entry.log_nonce = engine_.random.next();
}

void Log::restart_empty() {
  const DiskEntry& entry = engine_.table.disk(host_);
  // At the start of the area, next to the table, so that its first pages are used again and again.
  const uint64_t position = round_up(std::max({head_, entry.log_tail, entry.log_fence}), size_bytes());
  restart(position, position);
}

uint64_t Log::size_bytes() const { return engine_.table.disk(host_).areas.log_bytes; }
uint64_t Log::max_batch_bytes() const {
  return std::min(kMaxBatchBytes, round_down(size_bytes() / 4, kPageBytes));
}
uint64_t Log::max_record_bytes() const { return std::bit_floor(max_batch_bytes() - kPageBytes); }

uint64_t Log::batch_position(const IndexEntry& entry) const {
  const uint64_t tail_page = tail_ / kPageBytes;
  return (tail_page + static_cast<uint32_t>(entry.batch_page - static_cast<uint32_t>(tail_page))) *
         kPageBytes;
}

void Log::free_up_to(uint64_t tail) {
  tail_ = std::max(tail_, tail);
  poke();
}

void Log::note_flushes() {
  const uint64_t flushed_writes = engine_.member(host_).flushed_writes();
  for (; !unflushed_.empty() && unflushed_.front().first <= flushed_writes; unflushed_.pop_front())
    flushed_ = unflushed_.front().second;
}

// While it grows, each batch says that of those before it.
void Log::raise_fence_if_quiet() {
  if (std::exchange(quiet_head_, head_) != head_ || !can_write()) return;
  note_flushes();
  const DiskEntry& entry = engine_.table.disk(host_);
  if (flushed_ > entry.log_fence && engine_.logs.live_bytes(host_) > 0)
    engine_.table.edit_disk(host_).log_fence = flushed_;
}

void Log::refuse_if_stalled(Error error) {
  if (!stalled_) return;
  for (Append* append : std::exchange(waiting_, {})) append->result = error;
  poke();
}

Task<Error> Log::transfer(uint64_t position, DiskRequest request, Cause cause) {
  const DiskOffset start = engine_.table.disk(host_).areas.log;
  const uint64_t at = position % size_bytes();
  const uint64_t before_end = std::min(request.length, size_bytes() - at);
  DiskRequest rest = request;
  request.offset = start + at;
  if (before_end == request.length) return engine_.member(host_).perform(std::move(request), cause);

  rest.offset = start;
  rest.length -= before_end;
  rest.data = request.data.slice(before_end, rest.length);
  request.length = before_end;
  request.data = request.data.slice(0, before_end);
  std::vector<Task<Error>> parts;
  parts.push_back(engine_.member(host_).perform(std::move(request), cause));
  parts.push_back(engine_.member(host_).perform(std::move(rest), cause));
  return all(std::move(parts));
}

Task<Error> Log::append(Record record, Buffer data, Cause cause) {
  Append append{.record = std::move(record), .data = std::move(data), .cause = cause};
  waiting_.push_back(&append);
  if (!running_) run().detach();
  while (!append.result) co_await changed_.wait();
  co_return *append.result;
}

bool Log::can_write() const { return !engine_.failed() && engine_.member(host_).in_service(); }

size_t Log::count_that_fit() const {
  if (engine_.logs.index_is_full()) return 0;
  const uint64_t room = std::min(max_batch_bytes(), size_bytes() - used_bytes());
  uint64_t data_bytes = 0;
  size_t count = 0;
  for (const Append* append : waiting_) {
    data_bytes += append->record.data_bytes();
    if (batch_bytes(count + 1, engine_.table.copies(), data_bytes) > room) break;
    ++count;
  }
  return count;
}

Task<> Log::run() {
  const InFlight::Ticket ticket(engine_.operations);
  running_ = true;
  while (!waiting_.empty()) {
    stalled_ = false;
    co_await engine_.loop.yield();  // so that records that come in this turn share the batch
    Member& host = engine_.member(host_);
    const Member::Use use(host);
    if (can_write() && !host.view.awake()) co_await host.spindle.wake(waiting_.front()->cause);
    const size_t count = can_write() ? count_that_fit() : waiting_.size();
    stalled_ = count == 0;
    if (stalled_) {
      engine_.replayer.poke();
      engine_.router.update_holds();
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
  Table& table = engine_.table;
  std::vector<Record> records;
  std::vector<Buffer> data;
  uint64_t data_bytes = 0;
  for (const Append* append : appends) {
    records.push_back(append->record);
    data.push_back(append->data);
    data_bytes += append->record.data_bytes();
  }
  note_flushes();
  ensure(table.header().last_sequence < kMaxSequence, "sequence numbers last");
  const BatchHeader header{
      .position = head_,
      .nonce = table.disk(host_).log_nonce,
      .sequence = ++table.edit_header().last_sequence,
      .settled_sequence = table.header().settled_sequence,
      .flushed_position = flushed_,
      .bytes = static_cast<uint32_t>(batch_bytes(records.size(), table.copies(), data_bytes)),
      .records = static_cast<uint32_t>(records.size())};
  const DiskRequest request{
      .kind = DiskOp::Kind::write, .length = header.bytes, .data = engine_.new_buffer(header.bytes)};
  encode_batch(header, records, data, table.disk(host_).uuid, request.data);

  sequence_in_flight_ = header.sequence;
  const Error error = co_await transfer(head_, request, appends.front()->cause);
  sequence_in_flight_ = 0;
  if (failed(error)) co_return error;
  head_ += header.bytes;
  if (unflushed_.size() == kMostUnflushedMarks) unflushed_.pop_back();
  unflushed_.emplace_back(engine_.member(host_).completed_writes(), head_);
  for (const Record& record : records) engine_.logs.add(record, host_, header);
  if (engine_.replayer.is_pressed(host_)) engine_.replayer.poke();
  co_return Error::none;
}

// A batch that failed for lack of space may be whole all the same, if what is missing was zeros. It is in
// no index, so later writes would go home under it, and a crash would bring it back over them.
Task<> Log::disown_failed_batch() {
  Member& host = engine_.member(host_);
  Error error = co_await host.flush();
  if (failed(error)) co_return;
  restart(tail_, head_);
  error = co_await engine_.committer.commit();
  if (error == Error::no_space) host.fail("its file system is too full even to record that a write failed");
}

}  // namespace lull
