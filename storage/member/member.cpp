#include "storage/member/member.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

namespace lull {
namespace {

constexpr int kReadAttempts = 3;  // of labels, tables and logs, which a passing error should not condemn

const char* name_of(DiskOp::Kind kind) {
  constexpr std::array kNames = {"read", "write", "zeroing", "discard", "flush"};
  return kNames[static_cast<size_t>(kind)];
}

}  // namespace

Member::Member(Runtime& runtime, Shared& shared, FoundDisk found)
    : runtime_(runtime),
      shared_(shared),
      settings_(std::move(found.settings)),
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
  queue_ = std::make_unique<DiskQueue>(runtime.loop(), std::move(found.disk), std::move(options), nullptr);
  in_service_ = true;
}

void Member::set_settings(DiskSettings settings) {
  settings_ = std::move(settings);
  label_.name = settings_.name;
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
  last_io_ = runtime_.now();
  if (reading && cause.from_client) last_read_ = last_io_;
  if (!awake()) co_await wake(cause);
  ensure(awake() || !in_service_, "a disk gets I/O only while it is awake");
  spindle_.sample_load();

  const InFlight::Ticket ticket(submitted_);
  Error error = co_await queue_->submit(request);
  if ((error == Error::io || error == Error::unreadable) && in_service_) {
    const bool started = co_await spindle_.start_if_stopped();
    if (started) error = co_await queue_->submit(request);
  }
  last_io_ = runtime_.now();
  if (!reading) ++completed_writes_;  // even one that failed may have changed something
  if (!reading && cause.from_client) last_client_write_ = completed_writes_;
  if (!in_service_) co_return Error::io;
  if (failed(error)) note_error(request, error);
  co_return condemns_disk(error) ? Error::io : error;
}

void Member::note_error(const DiskRequest& request, Error error) {
  ++errors_;
  const std::string what = request.kind == DiskOp::Kind::flush
                               ? fmt::format("flush failed: {}", lull::describe(error))
                               : fmt::format("{} of {} bytes at {} failed: {}", name_of(request.kind),
                                             request.length, request.offset.bytes, lull::describe(error));
  const bool harmless = request.kind == DiskOp::Kind::read || request.kind == DiskOp::Kind::discard ||
                        (spares_disk(error) && request.kind != DiskOp::Kind::flush);
  if (!harmless || condemns_disk(error)) return fail(what);
  if (errors_ < 16 || std::has_single_bit(errors_)) {  // a dying disk must not flood the list
    runtime_.events().add(Event::Level::warning, "disk-error", name(), what);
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
    if (failed(error) && in_service_) note_error(request, error);
    flushing_ = false;
    flushed_.notify();
  }
  co_return in_service_ ? Error::none : Error::io;
}

Task<Buffer> Member::read_or_zeros(DiskOffset offset, uint64_t length, uint64_t* first_bad) {
  const Cause cause{.what = "label"};
  for (int attempt = 0; attempt < (length > kPageBytes ? 1 : kReadAttempts) && in_service_; ++attempt) {
    const DiskRequest request{
        .offset = offset, .length = length, .data = Buffer::allocate(length), .uncached = true};
    const Error error = co_await perform(request, cause);
    if (!failed(error)) co_return request.data;
  }
  const Buffer data = Buffer::zeroed(length);
  if (length <= kPageBytes || !in_service_) {
    if (first_bad != nullptr) *first_bad = std::min(*first_bad, offset.bytes);
    co_return data;
  }
  const uint64_t half = round_up(length / 2, kPageBytes);
  data.slice(0, half).copy_from(co_await read_or_zeros(offset, half, first_bad));
  data.slice(half, length - half).copy_from(co_await read_or_zeros(offset + half, length - half, first_bad));
  co_return data;
}

Task<Error> Member::write_label(Label label, Cause cause) {
  ensure(label.disk_uuid == label_.disk_uuid && label.sequence == label_.sequence,
         "a new label is made from the disk's latest one");
  label_ = std::move(label);
  ++label_.sequence;
  const Buffer page = Buffer::allocate(kPageBytes);
  encode_label(label_, page.bytes());
  return write_labels(page, cause);
}

Task<Error> Member::erase_labels() { return write_labels(Buffer::zeroed(kPageBytes), {.what = "admin"}); }

Task<Error> Member::write_labels(Buffer page, Cause cause) {
  const Use use(*this);
  std::vector<Task<Error>> writes;
  for (const DiskOffset offset : {DiskOffset(), label_.areas.second_label()}) {
    writes.push_back(
        perform({.kind = DiskOp::Kind::write, .offset = offset, .length = kPageBytes, .data = page}, cause));
  }
  const Error error = co_await all(std::move(writes));
  if (failed(error)) fail(fmt::format("its label could not be written: {}", lull::describe(error)));
  co_return co_await flush();
}

void Member::fail(std::string why) {
  if (!in_service_) return;
  take_out_of_service(std::move(why));
  shared_.on_failure(*this);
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
