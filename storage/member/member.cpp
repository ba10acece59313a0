#include "storage/member/member.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

namespace lull {
namespace {

constexpr int kReadAttempts = 3;  // of labels, tables and logs, which a passing error should not condemn
constexpr Duration kFirstRetryPause = std::chrono::milliseconds(10);
constexpr Duration kLongestRetryPause = std::chrono::seconds(1);

const char* name_of(DiskOp::Kind kind) {
  constexpr std::array kNames = {"read", "write", "zeroing", "discard", "flush"};
  return kNames[static_cast<size_t>(kind)];
}

std::string describe_failure(const DiskRequest& request, Error error) {
  if (request.kind == DiskOp::Kind::flush) return fmt::format("flush failed: {}", describe(error));
  return fmt::format("{} of {} bytes at {} failed: {}", name_of(request.kind), request.length,
                     request.offset.bytes, describe(error));
}

}  // namespace

Member::Member(Runtime& runtime, Shared& shared, FoundDisk found)
    : runtime_(runtime),
      shared_(shared),
      settings_(std::move(found.settings)),
      disk_(found.disk),
      spindle_(runtime, *this, std::move(found.power), shared.power_limits, shared.spin_ups),
      problem_(std::move(found.problem)),
      out_since_(runtime.now()),
      last_io_(runtime.now()),
      last_read_(runtime.now()),
      submitted_(runtime.loop()),
      flushed_(runtime.loop()) {
  if (!found.disk) return;
  traits_ = found.disk->traits();
  DiskQueue::Options options{.model = &settings_.model,
                             .model_given = settings_.model_given,
                             .timeout = settings_.timeout,
                             .read_ahead = &shared.read_ahead};
  if (runtime.environment().on_disk_io) {
    options.on_io = [this](DiskOffset offset, uint64_t length, bool is_write) {
      runtime_.environment().on_disk_io(id_, offset, length, is_write);
    };
  }
  options.permit_read_ahead = [this]() -> std::shared_ptr<void> {
    if (!awake() || !runtime_.running()) return nullptr;
    return std::make_shared<std::pair<InFlight::Ticket, InFlight::Ticket>>(submitted_, runtime_.operations());
  };
  queue_ = std::make_unique<DiskQueue>(runtime.loop(), std::move(found.disk), std::move(options), nullptr);
  in_service_ = true;
}

void Member::set_settings(DiskSettings settings) {
  settings_ = std::move(settings);
  label_.name = settings_.name;
}

void Member::inherit_counters(const Member& earlier) {
  errors_ += earlier.errors_;
  checksum_errors_ += earlier.checksum_errors_;
  mended_bytes_ += earlier.mended_bytes_;
  spindle_.add_energy(earlier.spindle_.energy());
  spindle_.limit_wear(earlier.spindle_.wear().starts_left, earlier.spindle_.wear().unloads_left);
}

void Member::describe(DiskView& view) const {
  spindle_.describe(view);
  view.in_service = in_service_;
  view.model = &settings_.model;
  view.resting = steering_.order().resting;
  view.idle_seconds = settings_.idle_seconds;
  view.mode = steering_.mode().value_or(steering_.replay_writes() ? Mode::replay : Mode::regular);
  view.queued = uses_;
  view.last_io = last_io_;
  view.last_read = last_read_;
  view.load = load();
}

uint64_t Member::bridged_gap_bytes() const {
  const SpeedModel& model = settings_.model.at(serves_io(spindle_.speed()) ? spindle_.speed() : Speed::high);
  return std::max(2 * kPageBytes,
                  static_cast<uint64_t>(model.half_turn_ms * model.megabytes_per_second * 1000));
}

Task<> Member::wake_for_read(Cause cause) {
  last_io_ = last_read_ = runtime_.now();
  return wake(cause);
}

Task<Error> Member::perform(DiskRequest request, Cause cause) {
  ensure(request.kind != DiskOp::Kind::flush, "flushes go through flush(), which counts them");
  if (!in_service_) co_return Error::io;
  const bool reading = request.kind == DiskOp::Kind::read;
  request.client = cause.client;
  if (!awake() && reading && queue_->read_from_cache(request)) co_return Error::none;

  const Use use(*this);
  const bool puts_off_sleep = !cause.is_upkeep || !awake();
  if (puts_off_sleep) last_io_ = runtime_.now();
  // A write of part of a block reads too, but a log could have taken it.
  if (reading && cause.from_client && std::string_view(cause.what) == "read") last_read_ = last_io_;
  if (!awake()) co_await wake(cause);
  ensure(awake() || !in_service_, "a disk gets I/O only while it is awake");
  spindle_.sample_load();

  const InFlight::Ticket ticket(submitted_);
  Error error = co_await queue_->submit(request);
  if (error == Error::io || error == Error::unreadable) error = co_await try_again(request, error);
  has_progressed_ |= !failed(error);
  if (puts_off_sleep) last_io_ = runtime_.now();
  if (!reading) ++completed_writes_;  // even one that failed may have changed something
  if (!reading && (cause.from_client || cause.stands_in_for_client)) last_client_write_ = completed_writes_;
  if (!in_service_) co_return Error::io;
  if (failed(error)) note_error(request, error);
  co_return condemns_disk(error) ? Error::io : error;
}

// A read that fails may have hit a bad sector, which is for the caller to mend. If the labels cannot be read
// either, it is the whole disk that does not answer.
Task<Error> Member::try_again(const DiskRequest& request, Error error) {
  if (!in_service_) co_return error;
  const bool started = co_await spindle_.start_if_stopped();
  if (started) error = co_await queue_->submit(request);
  if (request.kind == DiskOp::Kind::discard || !is_watched()) co_return error;

  const Time give_up_at = runtime_.now() + (settings_.timeout / 3);
  for (Duration pause = kFirstRetryPause; error == Error::io && in_service_ && !runtime_.failed();
       pause = std::min(2 * pause, kLongestRetryPause)) {
    if (request.kind == DiskOp::Kind::read) {
      const Error label_error = co_await read_a_label();
      if (label_error != Error::io) co_return failed(label_error) ? label_error : error;
    }
    if (runtime_.now() >= give_up_at || !is_indispensable()) {
      ++errors_;
      fail(describe_failure(request, error));
      break;
    }
    if (pause == kFirstRetryPause)
      warn(describe_failure(request, error) +
           "; the volume cannot do without this disk, so lull tries again");
    co_await runtime_.loop().sleep(pause);
    error = co_await queue_->submit(request);
  }
  co_return error;
}

Task<Error> Member::read_a_label() {
  DiskRequest request{.offset = label_.areas.first_label,
                      .length = kLabelBytes,
                      .data = runtime_.new_buffer(kLabelBytes),
                      .uncached = true};
  const Error error = co_await queue_->submit(request);
  if (error != Error::io) co_return error;
  request.offset = label_.areas.last_label;
  co_return co_await queue_->submit(request);
}

// Asking goes through every extent, so the answer that leads only to another try is kept for a while.
bool Member::is_indispensable() {
  if (runtime_.now() < indispensable_until_) return true;
  if (shared_.can_spare(id_)) return false;
  indispensable_until_ = runtime_.now() + kLongestRetryPause;
  return true;
}

Duration Member::sample_stall() {
  const bool has_work = spindle_.awaits_command() || (queue_ && queue_->in_flight() > 0);
  if (std::exchange(has_progressed_, false) || !has_work) stalled_since_ = runtime_.now();
  return runtime_.now() - stalled_since_;
}

void Member::note_error(const DiskRequest& request, Error error) {
  const bool harmless = request.kind == DiskOp::Kind::read || request.kind == DiskOp::Kind::discard ||
                        (spares_disk(error) && request.kind != DiskOp::Kind::flush);
  if (harmless && !condemns_disk(error)) return warn(describe_failure(request, error));
  ++errors_;
  fail(describe_failure(request, error));
}

void Member::note_wrong_bytes(const std::string& where) {
  ++checksum_errors_;
  warn(fmt::format("it gave wrong bytes for {}", where), "checksum");
}

void Member::warn(const std::string& what, const char* kind) {
  ++errors_;
  if (errors_ < 16 || std::has_single_bit(errors_)) {  // a dying disk must not flood the list
    runtime_.events().add(Event::Level::warning, kind, name(), what);
  }
}

Task<Error> Member::flush_up_to(uint64_t needed) {
  const Use use(*this);
  while (flushed_writes_ < needed && in_service_) {
    if (flushing_) {
      co_await flushed_.wait();
      continue;
    }
    flushing_ = true;
    co_await runtime_.loop().yield();  // so that writes that end in this turn share the flush
    const uint64_t covered = completed_writes_;
    const DiskRequest request{.kind = DiskOp::Kind::flush};
    Error error = co_await queue_->submit(request);
    if (error == Error::io && in_service_) {
      // A stopped disk did not run the flush. Any other failure may have dropped data: never retry it.
      const bool started = co_await spindle_.start_if_stopped();
      if (started) error = co_await queue_->submit(request);
    }
    if (!failed(error)) flushed_writes_ = covered;
    has_progressed_ |= !failed(error);
    if (failed(error) && in_service_) note_error(request, error);
    flushing_ = false;
    flushed_.notify();
  }
  co_return in_service_ ? Error::none : Error::io;
}

Task<Buffer> Member::read_or_zeros(DiskOffset offset, uint64_t length, Ranges* unreadable) {
  const Cause cause{.what = "label"};
  for (int attempt = 0; attempt < (length > kPageBytes ? 1 : kReadAttempts) && in_service_; ++attempt) {
    const DiskRequest request{
        .offset = offset, .length = length, .data = Buffer::allocate(length), .uncached = true};
    const Error error = co_await perform(request, cause);
    if (!failed(error)) co_return request.data;
  }
  const Buffer data = Buffer::zeroed(length);
  if (length <= kPageBytes || !in_service_) {
    if (unreadable != nullptr) unreadable->add({offset.bytes, offset.bytes + length});
    co_return data;
  }
  const uint64_t half = round_up(length / 2, kPageBytes);
  data.slice(0, half).copy_from(co_await read_or_zeros(offset, half, unreadable));
  data.slice(half, length - half).copy_from(co_await read_or_zeros(offset + half, length - half, unreadable));
  co_return data;
}

void Member::fail(std::string why) {
  if (!in_service_) return;
  take_out_of_service(std::move(why));
  if (is_watched()) shared_.on_failure(*this);
}

void Member::take_out_of_service(std::string why) {
  in_service_ = false;
  ++shared_.failures;
  problem_ = std::move(why);
  out_since_ = runtime_.now();
  if (queue_) queue_->abort(Error::io);
  spindle_.release_waiters();
}

void Member::set_aside(bool aside) {
  ensure(in_service_ == aside && is_present() && uses_ == 0, "only an unused, working disk is set aside");
  in_service_ = !aside;
}

void Member::pause_background(bool paused) {
  paused = paused && !spindle_.changing();  // a change of speed waits for all I/O to end
  if (queue_ && std::exchange(background_paused_, paused) != paused) queue_->hold_background(paused);
}

Task<> Member::quiesce() {
  pause_background(false);
  co_await submitted_.wait_for_all();
  co_await flush();
}

void Member::speed_changed() {
  if (queue_ && serves_io(spindle_.speed())) queue_->set_speed(spindle_.speed());
  runtime_.signals().replay_may_proceed();
}

}  // namespace lull
