#include "policies/dispatch/bid.h"

#include <algorithm>
#include <map>

#include "policies/dispatch/bid_read_ahead.h"
#include "policies/dispatch/deadlines.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

constexpr Duration kShortestTurn = 25ms;
constexpr Duration kBackgroundDeadline = 1s;
constexpr double kNominalBytesPerSecond = 128 * kMiB;  // keeps read-ahead within a turn
constexpr size_t kStreamsPerClient = 32;      // in a round: a turn's worth of seeks for a scattered load
constexpr uint64_t kNearbyBytes = 64 * kMiB;  // a sweep picks up what is this close behind the head

// A round is the streams that were marked when it began. Each has the disk for one turn.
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
    if (current_ != nullptr && turn_goes_on(now)) {
      if (!current_->staged.empty() &&
          (!current_->background || !has_rival(*current_) || overdue_background_)) {
        flush(current_->staged.next_in_sweep(cursor_), choice);
        return;
      }
      // With the head beyond its run, the stream has read-ahead to go on with.
      if (anticipating_ && head <= current_->end && now < current_->last_active + anticipation_) {
        choice.ask_again = current_->last_active + anticipation_;
        return;
      }
    }
    end_turn(now);
    if (round_.empty()) choice.ask_again = begin_round(now, head);
    if (round_.empty()) return;
    begin_turn(now);
    const RequestSet& staged = current_->staged;
    flush(deadlines_.of(staged.oldest()) <= now ? staged.oldest() : staged.lowest(), choice);
  }

 private:
  struct Mark {
    Time time;
    Stream* stream;
  };

  bool is_prompt(const Stream& stream) const {
    return stream.is_run() && stream.gaps.mostly_below(anticipation_);
  }

  // Whether a client's stream other than this one has requests staged.
  bool has_rival(const Stream& stream) const {
    return std::ranges::any_of(staging_,
                               [&](const Stream* other) { return other != &stream && !other->background; });
  }

  // A turn is longer for what was staged when it began, so that a queue is flushed whole. It is also longer
  // among bulk writers, whose deadline is far.
  bool turn_goes_on(Time now) const {
    const Duration taken = now - turn_start_;
    if (taken < turn_) return true;
    if (current_->background || taken >= deadlines_.read / 2) return false;
    if (!current_->staged.empty() && current_->staged.oldest().arrived <= turn_start_) return true;
    const auto writes_bulk = [](const Stream* stream) { return stream->is_write && stream->is_run(); };
    return writes_bulk(current_) && taken * (std::ssize(staging_) + 2) < deadlines_.write &&
           std::ranges::all_of(staging_, writes_bulk);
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
  Time begin_round(Time now, DiskOffset head) {
    marks_.clear();
    int runs = 0;
    for (Stream* stream : staging_) {
      marks_.push_back({mark_time(*stream, now), stream});
      runs += stream->is_run() ? 1 : 0;
    }
    flush_waits_ = false;
    run_turn_ = std::max(kShortestTurn, deadlines_.read / std::max(runs + 1, 2));
    std::ranges::stable_sort(marks_, {}, &Mark::time);

    std::map<size_t, size_t> by_client;
    for (const auto& [time, stream] : marks_) {
      // Clients wait for replies, so a free disk takes the first of them without waiting for its timer.
      if (time > now && (stream->background || !round_.empty())) continue;
      if (!stream->background && ++by_client[stream->client] > kStreamsPerClient) continue;
      stream->in_use = true;
      round_.push_back(stream);
    }
    if (sweeps_) {
      const uint64_t from = head.bytes - std::min(head.bytes, kNearbyBytes);
      std::ranges::stable_sort(round_, {}, [from](const Stream* stream) {
        return stream->staged.lowest().offset.bytes - from;  // what lies behind wraps around, and comes last
      });
    }
    std::ranges::reverse(round_);
    return round_.empty() ? marks_.front().time : kNever;
  }

  void begin_turn(Time now) {
    current_ = round_.back();
    round_.pop_back();
    turn_ = current_->is_run() || current_->background ? run_turn_ : kShortestTurn;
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
    std::exchange(current_, nullptr)->in_use = false;
  }

  void flush(const QueuedIo& first, DispatchChoice& choice) {
    current_->staged.take_merged(first, choice.batch);
    if (current_->staged.empty()) std::erase(staging_, current_);
    cursor_ = choice.batch.back()->end();
    if (first.is_write || first.background) return;

    for (const QueuedIo* io : choice.batch) planner_.remove(*io);
    const uint64_t most_bytes = std::min(
        read_ahead_bytes_, round_up(static_cast<uint64_t>(to_seconds(turn_) * kNominalBytesPerSecond), kMiB));
    uint64_t bytes = planner_.bytes_to_waiting_reads(cursor_, most_bytes);
    asked_bytes_ += cursor_ - choice.batch.front()->offset + bytes;
    // A stream that has the disk to itself gains nothing from a guess.
    if (interrupted_ || has_rival(*current_)) {
      bytes += planner_.guess(*current_, asked_bytes_, most_bytes - bytes);
    }
    choice.read_ahead_bytes = bytes;
  }

  const Deadlines deadlines_;
  const Duration anticipation_;
  const uint64_t read_ahead_bytes_;
  const bool sweeps_;

  Streams streams_;
  ReadAheadPlanner planner_;
  std::vector<Stream*> staging_;  // the streams with requests staged
  bool flush_waits_ = false;
  Time foreground_active_ = -kBackgroundDeadline;
  Time background_served_{};

  std::vector<Mark> marks_;
  std::vector<Stream*> round_;  // the next one last
  Duration run_turn_{};
  uint64_t turns_ = 0;
  uint64_t foreground_turn_ = 0;  // the latest

  // The turn under way.
  Stream* current_ = nullptr;
  Time turn_start_{};
  Duration turn_{};
  DiskOffset cursor_;
  uint64_t asked_bytes_ = 0;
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
                    .help = "Streams that are due together go in address order, or in the order marked"});
  return {
      {.name = "bid", .summary = "Gives each stream the disk in bulk", .params = params},
      [](const Params& given) -> std::unique_ptr<DispatchPolicy> { return std::make_unique<Bid>(given); }};
}

}  // namespace lull
