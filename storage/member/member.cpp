#include "storage/member/member.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>

namespace lull {
namespace {

constexpr int kReadAttempts = 3;  // of labels, tables and logs, which a passing error should not condemn

DiskView first_view(const DiskSettings& settings, Time now) {
  return {.role = settings.role,
          .model = &settings.model,
          .speed_since = now,
          .idle_seconds = settings.idle_seconds,
          .last_io = now,
          .last_read = now};
}

const char* name_of(DiskOp::Kind kind) {
  constexpr std::array kNames = {"read", "write", "zeroing", "discard", "flush"};
  return kNames[static_cast<size_t>(kind)];
}

}  // namespace

Site::Site(const Environment& surroundings, const VolumeSettings& settings)
    : environment(surroundings),
      loop(*surroundings.loop),
      power_limits(settings.power_limits),
      events(surroundings),
      operations(loop),
      spin_ups(loop, power_limits.max_spin_ups > 0 ? power_limits.max_spin_ups : kMaxDisks) {}

Member::Member(Site& shared, FoundDisk found)
    : site(shared),
      settings(std::move(found.settings)),
      content(found.content == kUnreadableContent ? "" : std::move(found.content)),
      view(first_view(settings, shared.loop.now())),
      spindle(*this, std::move(found.power)),
      problem(std::move(found.problem)),
      out_since(shared.loop.now()),
      submitted_(shared.loop),
      flushed_(shared.loop) {
  if (!found.disk) return;
  traits_ = found.disk->traits();
  DiskQueue::Options options{.model = &settings.model,
                             .model_given = settings.model_given,
                             .timeout = settings.timeout,
                             .read_ahead = &site.read_ahead};
  if (site.environment.on_disk_io) {
    options.on_io = [this](DiskOffset offset, uint64_t length, bool is_write) {
      site.environment.on_disk_io(id, offset, length, is_write);
    };
  }
  queue_ = std::make_unique<DiskQueue>(site.loop, std::move(found.disk), std::move(options), nullptr);
  view.in_service = true;
}

Task<Error> Member::perform(DiskRequest request, Cause cause) {
  if (!in_service()) co_return Error::io;
  const bool reading = request.kind == DiskOp::Kind::read;
  request.client = cause.client;
  if (!view.awake() && reading && queue_->read_from_cache(request)) co_return Error::none;

  const Use use(*this);
  view.last_io = site.loop.now();
  if (reading && cause.from_client) view.last_read = view.last_io;
  if (!view.awake()) co_await spindle.wake(cause);
  if (spindle.meter.sample_due(site.loop.now())) spindle.meter.sample(site.loop.now(), load().busy);

  const InFlight::Ticket ticket(submitted_);
  Error error = co_await queue_->submit(request);
  if ((error == Error::io || error == Error::unreadable) && in_service()) {
    const bool started = co_await spindle.start_if_stopped();
    if (started) error = co_await queue_->submit(request);
  }
  view.last_io = site.loop.now();
  if (!reading) ++completed_writes_;  // even one that failed may have changed something
  if (!reading && cause.from_client) last_client_write_ = completed_writes_;
  if (!in_service()) co_return Error::io;
  if (failed(error)) note_error(request, error);
  co_return condemns_disk(error) ? Error::io : error;
}

void Member::note_error(const DiskRequest& request, Error error) {
  ++errors;
  const std::string what = request.kind == DiskOp::Kind::flush
                               ? fmt::format("flush failed: {}", describe(error))
                               : fmt::format("{} of {} bytes at {} failed: {}", name_of(request.kind),
                                             request.length, request.offset.bytes, describe(error));
  const bool harmless = request.kind == DiskOp::Kind::read || request.kind == DiskOp::Kind::discard ||
                        (spares_disk(error) && request.kind != DiskOp::Kind::flush);
  if (!harmless || condemns_disk(error)) return fail(what);
  if (errors < 16 || std::has_single_bit(errors)) {  // a dying disk must not flood the list
    site.events.add(Event::Level::warning, "disk-error", settings.name, what);
  }
}

Task<Error> Member::flush_up_to(uint64_t needed) {
  const Use use(*this);
  while (flushed_writes_ < needed && in_service()) {
    if (flushing_) {
      co_await flushed_.wait();
      continue;
    }
    flushing_ = true;
    co_await site.loop.yield();  // so that writes that end in this turn share the flush
    const uint64_t covered = completed_writes_;
    const DiskRequest request{.kind = DiskOp::Kind::flush};
    Error error = co_await queue_->submit(request);
    if (error == Error::io && in_service()) {
      // A stopped disk did not run the flush. Any other failure may have dropped data: never retry it.
      const bool started = co_await spindle.start_if_stopped();
      if (started) error = co_await queue_->submit(request);
    }
    if (!failed(error)) flushed_writes_ = covered;
    if (failed(error) && in_service()) note_error(request, error);
    flushing_ = false;
    flushed_.notify();
  }
  co_return in_service() ? Error::none : Error::io;
}

// Pages that stay unreadable come back as zeros, and `first_bad` is lowered to the offset of the first
// in the range.
Task<Buffer> Member::read_or_zeros(DiskOffset offset, uint64_t length, uint64_t* first_bad) {
  const Cause cause{.what = "label"};
  for (int attempt = 0; attempt < (length > kPageBytes ? 1 : kReadAttempts) && in_service(); ++attempt) {
    const DiskRequest request{
        .offset = offset, .length = length, .data = Buffer::allocate(length), .uncached = true};
    const Error error = co_await perform(request, cause);
    if (!failed(error)) co_return request.data;
  }
  const Buffer data = Buffer::zeroed(length);
  if (length <= kPageBytes || !in_service()) {
    if (first_bad != nullptr) *first_bad = std::min(*first_bad, offset.bytes);
    co_return data;
  }
  const uint64_t half = round_up(length / 2, kPageBytes);
  data.slice(0, half).copy_from(co_await read_or_zeros(offset, half, first_bad));
  data.slice(half, length - half).copy_from(co_await read_or_zeros(offset + half, length - half, first_bad));
  co_return data;
}

Task<std::optional<Label>> Member::read_label() {
  const uint64_t size = round_down(traits_.size_bytes, kPageBytes);
  if (size < 2 * kPageBytes) co_return std::nullopt;
  uint64_t first_bad = size;
  const Buffer first = co_await read_or_zeros(DiskOffset(), kPageBytes, &first_bad);
  const std::optional<Label> front = decode_label(first.bytes());
  if (!content.empty() && (!front || front->understood())) {
    // The probe may have seen clients' data. But other formats begin in the margin, which we keep blank.
    if (!front) co_return std::nullopt;
    const Buffer start =
        co_await read_or_zeros(DiskOffset(), std::min(front->areas.table.bytes, std::min(size, kMiB)));
    const auto is_set = [](std::byte byte) { return byte != std::byte{0}; };
    if (std::ranges::any_of(start.bytes().subspan(kLabelBytes), is_set)) co_return std::nullopt;
  }
  // The disk may have grown since it was labelled.
  const uint64_t end = front && front->understood() ? std::min(size, front->areas.size_bytes) : size;
  uint64_t last_bad = size;
  const Buffer last = co_await read_or_zeros(DiskOffset(end - kPageBytes), kPageBytes, &last_bad);
  std::optional<Label> chosen = choose_label(first.bytes(), last.bytes(), end);
  if (!chosen || !chosen->understood()) co_return chosen;
  labels =
      compare_labels(first_bad < size ? Bytes() : first.bytes(), last_bad < size ? Bytes() : last.bytes());
  if (!front || !decode_label(last.bytes())) {
    site.events.add(Event::Level::warning, "label-damaged", settings.name,
                    fmt::format("its {} label is damaged", front ? "last" : "first"));
  }
  co_return chosen;
}

Task<Error> Member::write_label(Cause cause) {
  ++label.sequence;
  const Buffer page = Buffer::allocate(kPageBytes);
  encode_label(label, page.bytes());
  return write_labels(page, cause);
}

Task<Error> Member::erase_labels() { return write_labels(Buffer::zeroed(kPageBytes), {.what = "admin"}); }

Task<Error> Member::write_labels(Buffer page, Cause cause) {
  const Use use(*this);
  std::vector<Task<Error>> writes;
  for (const DiskOffset offset : {DiskOffset(), label.areas.second_label()}) {
    writes.push_back(
        perform({.kind = DiskOp::Kind::write, .offset = offset, .length = kPageBytes, .data = page}, cause));
  }
  const Error error = co_await all(std::move(writes));
  if (failed(error)) fail(fmt::format("its label could not be written: {}", describe(error)));
  co_return co_await flush();
}

void Member::fail(std::string why) {
  if (!in_service()) return;
  take_out_of_service(std::move(why));
  if (site.on_failure) site.on_failure(*this);
}

void Member::take_out_of_service(std::string why) {
  view.in_service = false;
  ++site.failures;
  problem = std::move(why);
  out_since = site.loop.now();
  if (queue_) queue_->abort(Error::io);
  spindle.abort();
}

void Member::set_dispatch(std::unique_ptr<DispatchPolicy> policy) {
  if (queue_) queue_->set_policy(std::move(policy));
}

void Member::hold_background(bool held) {
  held = held && !view.changing;
  if (queue_ && std::exchange(held_, held) != held) queue_->hold_background(held);
}

Task<> Member::quiesce() {
  hold_background(false);
  co_await submitted_.wait_for_all();
  co_await flush();
}

void Member::speed_changed() {
  if (queue_ && serves_io(view.speed)) queue_->set_speed(view.speed);
  if (site.on_speed_change) site.on_speed_change();
}

}  // namespace lull
