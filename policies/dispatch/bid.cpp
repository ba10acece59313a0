#include "policies/dispatch/bid.h"

#include <algorithm>
#include <map>
#include <optional>

#include "policies/dispatch/bid_read_ahead.h"
#include "policies/dispatch/deadlines.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr Duration kShortestTurn = 25ms;
constexpr Duration kBackgroundDeadline = 1s;
constexpr double kNominalBytesPerSecond = 128 * kMiB;  // keeps read-ahead within a turn
constexpr size_t kStreamsPerClient = 32;      // in a round: a turn's worth of seeks for a scattered load
constexpr uint64_t kSmallReadBytes = kMiB;    // which take less time than a seek
constexpr uint64_t kNearbyBytes = 64 * kMiB;  // a sweep picks up what is this close behind the head
constexpr size_t kBacklog = 32;               // with more requests waiting, saving seeks comes first
constexpr size_t kMostSmallReads = 8;         // that go first

// A round is the streams that were waiting, or marked, when it began. Each has the disk for one turn.
class Bid final : public DispatchPolicy {
 public:
  explicit Bid(const Params& params)
      : deadlines_(params),
        anticipation_(milliseconds_param(params, "anticipation_ms")),
        read_ahead_bytes_(params.count("read_ahead_bytes")),
        sweeps_(params.choice("order") == "sweep") {}

  void add(const QueuedIo& io) override {
    Stream& stream = streams_.record(io);
    if (stream.staged.empty()) staging_.push_back(&stream);
    stream.staged.add(io);
    ++staged_count_;
    if (!io.is_write && !io.background) planner_.add(io);
  }

  void read_ahead_hit(const QueuedIo& io) override {
    streams_.record(io);
    planner_.hit(io);
  }

  void cut_staging_short() override {
    flush_waits_ = true;
    anticipating_ = false;
  }

  void finished(const QueuedIo& io, Time now) override {
    if (!io.background) foreground_active_ = now;
    if (current_ == nullptr) return;
    current_->last_active = now;
    // Whoever came only after the answer may be the same client, gone on to something else.
    anticipating_ = !staging_.empty() && is_prompt(*current_);
  }

  void choose(Time now, DiskOffset head, DispatchChoice& choice) override {
    if (current_ != nullptr && turn_goes_on(now) && go_on(now, head, choice)) return;
    end_turn(now);
    if (round_.empty() && small_reads_.empty()) choice.ask_again = begin_round(now);
    if (round_.empty() && small_reads_.empty()) return;
    is_small_turn_ = !small_reads_.empty();
    current_ = take_next(is_small_turn_ ? small_reads_ : round_, head);
    begin_turn(now);
    const RequestSet& staged = current_->staged;
    flush(deadlines_.of(staged.oldest()) <= now ? staged.oldest() : staged.lowest(), choice);
  }

  bool wants_to_read_ahead(DiskOffset head) const override { return bytes_to_guess(head) > 0; }

 private:
  struct Mark {
    Time time;
    Stream* stream;
  };

  bool has_backlog() const { return staged_count_ > kBacklog; }

  bool is_prompt(const Stream& stream) const {
    return stream.is_run() && stream.gaps.mostly_below(anticipation_);
  }

  // Whether a client's stream other than this one has requests staged.
  bool has_rival(const Stream& stream) const {
    return std::ranges::any_of(staging_,
                               [&](const Stream* other) { return other != &stream && !other->background; });
  }

  // Those that need not wait for the next round, since a run has the disk and they are few.
  std::vector<Stream*> small_reads_beside_a_run() const {
    std::vector<Stream*> small;
    if (!current_->is_run() || is_small_turn_ || has_backlog()) return small;
    for (Stream* stream : staging_) {
      const bool reads_on = stream->is_bulk() && stream->adjoins;
      if (stream != current_ && !stream->is_write && !stream->background && !reads_on &&
          stream->staged.oldest().length <= kSmallReadBytes)
        small.push_back(stream);
    }
    if (small.size() > kMostSmallReads) small.clear();
    return small;
  }

  // A turn is shorter when small reads wait. It is longer for what was staged when it began, so that a queue
  // is flushed whole. It is also longer among bulk writers, whose deadline is far.
  bool turn_goes_on(Time now) const {
    const Duration taken = now - turn_start_;
    if (staging_.empty()) return true;
    if (taken >= deadlines_.read / 8 && !small_reads_beside_a_run().empty()) return false;
    if (taken < turn_) return true;
    if (current_->background || taken >= deadlines_.read / 2) return false;
    if (!current_->staged.empty() && current_->staged.oldest().arrived <= turn_start_) return true;
    const auto writes_bulk = [](const Stream* stream) { return stream->is_write && stream->is_run(); };
    return writes_bulk(current_) && taken * (std::ssize(staging_) + 2) < deadlines_.write &&
           std::ranges::all_of(staging_, writes_bulk);
  }

  // False if the stream whose turn it is has no more use for the disk.
  bool go_on(Time now, DiskOffset head, DispatchChoice& choice) {
    if (!current_->staged.empty() &&
        (!current_->background || !has_rival(*current_) || overdue_background_)) {
      const QueuedIo& next = current_->staged.next_in_sweep(cursor_);
      if (may_read_on(head))
        choice.read_ahead_bytes = std::min(read_ahead_bytes_, ReadAheadPlanner::gap_before(next, head));
      read_on_from_ = head;
      if (choice.read_ahead_bytes > 0) return true;
      flush(next, choice);
      // A client that always has a request waiting leaves no pause to guess in.
      if (next.offset == head && choice.read_ahead_bytes == 0)
        planner_.spend(choice.read_ahead_bytes = bytes_to_guess(cursor_));
      return true;
    }
    if (const uint64_t bytes = bytes_to_guess(head); bytes > 0) {
      planner_.spend(choice.read_ahead_bytes = bytes);
      read_on_from_ = head;
      return true;
    }
    // With the head beyond its run, the stream has read-ahead to go on with.
    if (!anticipating_ || head > current_->end || now >= current_->last_active + anticipation_) return false;
    choice.ask_again = current_->last_active + anticipation_;
    return true;
  }

  // A head that has not moved since it was asked to read on shows that the queue would not.
  bool may_read_on(DiskOffset head) const {
    return current_ != nullptr && current_->is_run() && !current_->is_write && head != read_on_from_;
  }

  uint64_t bytes_to_guess(DiskOffset head) const {
    if (!may_read_on(head) || head < current_->end) return 0;
    const uint64_t lead = interrupted_ || has_rival(*current_)
                              ? ReadAheadPlanner::lead_among_others(*current_, asked_bytes_)
                              : ReadAheadPlanner::lead_alone(*current_);
    return planner_.step(head - current_->end,
                         std::min({lead, read_ahead_bytes_, streams_.room_after(*current_)}));
  }

  // When the wait timer or the deadline runs out. Background work waits until clients leave the disk alone.
  Time mark_time(const Stream& stream, Time now) const {
    if (stream.background) {
      return std::min(background_deadline(stream),
                      has_rival(stream) ? kNever : foreground_active_ + anticipation_);
    }
    const Time time =
        std::min(stream.last_active + stream.gaps.weighted_mean(), deadlines_.of(stream.staged.oldest()));
    return flush_waits_ && stream.is_write ? std::min(time, now) : time;
  }

  Time background_deadline(const Stream& stream) const {
    return std::max(stream.staged.oldest().arrived, background_served_) + kBackgroundDeadline;
  }

  // Gives the time to try again, if there is no one to serve yet.
  Time begin_round(Time now) {
    marks_.clear();
    int runs = 0;
    for (Stream* stream : staging_) {
      marks_.push_back({mark_time(*stream, now), stream});
      runs += stream->is_run() ? 1 : 0;
    }
    flush_waits_ = false;
    run_turn_ = std::max(kShortestTurn, deadlines_.read / std::max(runs, 2));
    std::ranges::stable_sort(marks_, {}, &Mark::time);

    std::map<size_t, size_t> by_client;
    for (const auto& [time, stream] : marks_) {
      // Clients wait for replies, so a free disk takes the first of them without waiting for its timer.
      if (time > now && (stream->background || (!sweeps_ && !round_.empty()))) continue;
      if (!stream->background && ++by_client[stream->client] > kStreamsPerClient) continue;
      stream->in_use = true;
      round_.push_back(stream);
    }
    return round_.empty() ? marks_.front().time : kNever;
  }

  // A sweep in one direction keeps runs in the same order, so their shares are equal and their waits even.
  // A backlog is cleared sooner by taking the nearest.
  Stream* take_next(std::vector<Stream*>& streams, DiskOffset head) const {
    const auto distance = [&](const Stream* stream) {
      const DiskOffset offset = stream->staged.lowest().offset;
      if (has_backlog()) return std::max(offset, head) - std::min(offset, head);
      return offset.bytes -
             (head.bytes - std::min(head.bytes, kNearbyBytes));  // what lies behind wraps around
    };
    const auto next = sweeps_ ? std::ranges::min_element(streams, {}, distance) : streams.begin();
    Stream* stream = *next;
    streams.erase(next);
    return stream;
  }

  void begin_turn(Time now) {
    turn_ = (current_->is_run() && !is_small_turn_) || current_->background ? run_turn_ : kShortestTurn;
    // A prompt stream keeps background work out, except while it is busy with read-ahead.
    const uint64_t latest_rival = is_prompt(*current_) ? foreground_turn_ : turns_;
    interrupted_ = current_->last_turn != 0 && current_->last_turn < latest_rival;
    current_->last_turn = ++turns_;
    if (!current_->background) foreground_turn_ = turns_;
    overdue_background_ = current_->background && background_deadline(*current_) <= now;
    turn_start_ = now;
    asked_bytes_ = 0;
  }

  void end_turn(Time now) {
    if (current_ == nullptr) return;
    if (current_->background) background_served_ = now;
    for (Stream* stream : small_reads_beside_a_run()) {
      std::erase(round_, stream);
      stream->in_use = true;
      small_reads_.push_back(stream);
    }
    std::exchange(current_, nullptr)->in_use = false;
  }

  void flush(const QueuedIo& first, DispatchChoice& choice) {
    current_->staged.take_merged(first, choice.batch);
    if (current_->staged.empty()) std::erase(staging_, current_);
    staged_count_ -= choice.batch.size();
    cursor_ = choice.batch.back()->end();
    read_on_from_.reset();
    if (first.is_write || first.background) return;

    for (const QueuedIo* io : choice.batch) planner_.remove(*io);
    const uint64_t most_bytes = std::min(
        read_ahead_bytes_, round_up(static_cast<uint64_t>(to_seconds(turn_) * kNominalBytesPerSecond), kMiB));
    choice.read_ahead_bytes = planner_.bytes_to_waiting_reads(cursor_, most_bytes);
    asked_bytes_ += cursor_ - choice.batch.front()->offset + choice.read_ahead_bytes;
  }

  const Deadlines deadlines_;
  const Duration anticipation_;
  const uint64_t read_ahead_bytes_;
  const bool sweeps_;

  Streams streams_;
  ReadAheadPlanner planner_;
  std::vector<Stream*> staging_;  // the streams with requests staged
  size_t staged_count_ = 0;
  bool flush_waits_ = false;
  Time foreground_active_ = -kBackgroundDeadline;
  Time background_served_{};

  std::vector<Mark> marks_;
  std::vector<Stream*> round_;
  std::vector<Stream*> small_reads_;  // which go before the rest of the round
  Duration run_turn_{};
  uint64_t turns_ = 0;
  uint64_t foreground_turn_ = 0;  // the latest

  // The turn under way.
  Stream* current_ = nullptr;
  Time turn_start_{};
  Duration turn_{};
  DiskOffset cursor_;
  std::optional<DiskOffset> read_on_from_;
  uint64_t asked_bytes_ = 0;
  bool is_small_turn_ = false;
  bool interrupted_ = false;  // another stream had the disk since this one last did
  bool anticipating_ = false;
  bool overdue_background_ = false;
};

}  // namespace

DispatchEntry bid_dispatch() {
  std::vector<ParamSpec> params = Deadlines::specs();
  params.push_back({.name = "anticipation_ms",
                    .fallback = 5.0,
                    .max = 100,
                    .help = "How long the disk is kept for a stream that is about to continue"});
  params.push_back({.name = "read_ahead_bytes",
                    .type = ParamSpec::Type::bytes,
                    .fallback = 16.0 * kMiB,
                    .max = 64 * kMiB,
                    .help = "The most that is read beyond a request; 0 turns read-ahead off"});
  params.push_back({.name = "order",
                    .type = ParamSpec::Type::choice,
                    .fallback = std::string("sweep"),
                    .choices = {"sweep", "marked"},
                    .help = "Waiting streams go by address, or in the order marked"});
  return {
      {.name = "bid", .summary = "Gives each stream the disk in bulk", .params = params},
      [](const Params& given) -> std::unique_ptr<DispatchPolicy> { return std::make_unique<Bid>(given); }};
}

}  // namespace lull
