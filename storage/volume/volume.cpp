#include "storage/volume/volume.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/io/allocation.h"
#include "storage/volume/start.h"
#include "storage/volume/supervisor.h"
#include "storage/volume/upkeep.h"

namespace lull {
namespace {

constexpr uint64_t kMaxPayloadBytes = 64 * kMiB;

Error check(const Engine& engine, const Request& request) {
  using Kind = Request::Kind;
  if (request.kind == Kind::flush) return Error::none;
  const bool changes = request.changes_data();
  if (changes && engine.settings.refuses_writes()) return Error::read_only;
  if (request.length > engine.size_bytes || request.offset.bytes > engine.size_bytes - request.length)
    return Error::invalid;
  if (request.kind == Kind::read || request.kind == Kind::write) {
    return request.length <= kMaxPayloadBytes && request.data.size() == request.length ? Error::none
                                                                                       : Error::invalid;
  }
  if (changes && request.only_if_fast && request.keep_allocated && !engine.writer.zeroes_fast())
    return Error::unsupported;
  return Error::none;
}

}  // namespace

Task<std::unique_ptr<Volume>> Volume::open(Environment environment, VolumeSettings settings,
                                           std::vector<FoundDisk> disks) {
  Recovered recovered = co_await recover(std::move(environment), std::move(settings), std::move(disks), true);
  Engine& engine = *recovered.engine;
  Error error = Error::none;
  if (!engine.settings.salvage) error = co_await record_start(recovered);
  if (failed(error)) {
    co_await engine.runtime.operations().wait_for_all();
    co_await engine.runtime.loop().yield();
    refuse_as(Refusal::Kind::unavailable, "{}",
              engine.runtime.failed() ? engine.runtime.failure()
                                      : fmt::format("the table could not be written: {}", describe(error)));
  }
  start_upkeep(engine);
  // A damaged log would be refused again at the next start, until its tail has moved past the damage.
  if (engine.settings.accept_loss && !engine.settings.salvage) co_await engine.replayer.drain();
  co_return std::make_unique<Volume>(std::move(recovered.engine), recovered.was_clean);
}

Volume::Volume(std::unique_ptr<Engine> engine, bool was_clean)
    : supervisor_(std::make_unique<Supervisor>(std::move(engine))),
      name_(supervisor_->engine().table.header().name),
      was_clean_(was_clean) {}
Volume::~Volume() = default;

uint64_t Volume::size_bytes() const { return supervisor_->engine().size_bytes; }
uint64_t Volume::uuid() const { return supervisor_->engine().volume_uuid; }
bool Volume::read_only() const { return supervisor_->engine().settings.refuses_writes(); }

Task<Error> Volume::perform(Request& request) {
  using Kind = Request::Kind;
  if (supervisor_->holds_requests()) co_await supervisor_->wait_to_admit();
  Engine& engine = supervisor_->engine();
  if (engine.runtime.stopping()) co_return Error::io;
  const InFlight::Ticket ticket(engine.requests);
  const Time start = engine.runtime.now();
  const bool changes = request.changes_data();

  Error error = check(engine, request);
  if (!failed(error) && request.length > 0) {
    if (request.kind == Kind::read) error = co_await engine.front.read(request);
    if (request.kind == Kind::cache) co_await engine.reader.wake_for(request);
    if (changes) error = co_await engine.front.write(request);
  }
  if (!failed(error) && (request.kind == Kind::flush || (changes && request.fua)) &&
      !engine.settings.salvage) {
    error = co_await engine.flusher.flush();
    LostWrites& lost_writes = supervisor_->lost_writes();
    if (lost_writes.must_tell(request.client)) error = Error::io;
    if (failed(error) && engine.runtime.failed()) lost_writes.note_failed_flush(request.client);
  }
  if (request.kind != Kind::cache) {
    engine.stats[static_cast<size_t>(request.kind)].add(engine.runtime.now() - start, request.length,
                                                        failed(error));
  }
  co_return error;
}

std::vector<Allocation> Volume::allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const {
  if (offset.bytes >= size_bytes()) return {};
  const Engine& engine = supervisor_->engine();
  return find_allocation(engine.table, engine.index, engine.redundancy, offset,
                         std::min(length, size_bytes() - offset.bytes), max_runs);
}

void Volume::name_client(ClientId client, std::string name) {
  if (name.empty()) {
    supervisor_->lost_writes().detach(client);
  } else {
    supervisor_->lost_writes().attach(client);
  }
  supervisor_->engine().runtime.events().name_client(client, std::move(name));
}

void Volume::assume_full() {
  Engine& engine = supervisor_->engine();
  for (ExtentId extent; extent < engine.table.extent_count(); ++extent) {
    ensure(engine.placer.try_place(extent), "a layout has room for as many extents as it says");
  }
  engine.table.assume_filled();
}

Task<Error> Volume::close() { return supervisor_->close(); }

}  // namespace lull
