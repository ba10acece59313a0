#include "storage/io/router.h"

#include "storage/policy/registry.h"
#include "storage/volume/engine.h"

namespace lull {
namespace {

// A reserved disk is left to background work when clients have not written for this long.
constexpr Duration kHoldKept = std::chrono::milliseconds(500);

bool awaits_resync(const Engine& engine, ExtentId extent) {
  for (size_t i = 0; i < engine.table.copies(); ++i) {
    const CopyKey key = engine.table.key(extent, i);
    if (engine.table.copy(key).stale && engine.home_of(key).in_service()) return true;
  }
  return false;
}

}  // namespace

Router::Router(Engine& engine, const PolicyChoice& dispatch) : engine_(engine) { set_dispatch(dispatch); }

void Router::set_dispatch(const PolicyChoice& choice) {
  const DispatchEntry& entry = engine_.environment.registry->dispatch(choice.name);
  Params params = complete_params("dispatch", entry.params, choice.params);
  tiering_ = entry.make_tiering != nullptr ? entry.make_tiering(params) : nullptr;
  entry_ = &entry;
  dispatch_ = {.name = entry.name, .params = std::move(params)};
  for (const auto& member : engine_.members) equip(*member);
}

void Router::equip(Member& member) const { member.set_dispatch(entry_->make(dispatch_.params)); }

bool Router::is_tiered(const Cause& write) {
  return tiering_ && tiering_->prefers_log(write.client, write.offset, write.length, engine_.loop.now());
}

bool Router::keeps_records_on(DiskId host) const {
  return tiering_ && engine_.table.disk(host).role == Role::log;
}

std::optional<DiskId> Router::ask_policies(Member& home, uint64_t data_bytes, bool tiered) {
  const auto allowed = [&](std::optional<DiskId> host) {
    return host && engine_.hosting.allows(*host, home.id);
  };
  if (home.mode() == Mode::log && (home.pinned_mode || serves_io(home.view.speed))) return home.id;
  if (const auto host = engine_.governor.policy().log_for(engine_.view, home.id); allowed(host)) return host;
  if (home.pinned_mode) return std::nullopt;

  const std::span<const DiskId> log_disks = engine_.view.log_disks();
  for (size_t i = 0; tiered && i < log_disks.size(); ++i) {
    const DiskId host = log_disks[(engine_.table.disk(home.id).position + i) % log_disks.size()];
    if (allowed(host)) return host;
  }
  const std::optional<DiskId> host = engine_.layout->log_for(engine_.view, home.id, data_bytes);
  if (!host) return std::nullopt;
  holds_end_ = engine_.loop.now() + kHoldKept;
  update_holds();
  return allowed(host) ? host : std::nullopt;
}

std::optional<DiskId> Router::route(CopyKey key, const Piece& piece, uint64_t data_bytes, bool tiered) {
  Member& home = engine_.home_of(key);
  const std::optional<DiskId> host = ask_policies(home, data_bytes, tiered);
  // The host's own failure may be why another copy is stale. It must not be able to take this one too.
  if (host && (host == home.id || !awaits_resync(engine_, piece.extent))) return host;

  // A record hides what is at home, so what replaces it has to be a record too.
  const LogIndex& index = engine_.logs.index();
  if (!index.overlaps(key, piece.offset, piece.length)) return std::nullopt;
  const DiskId earlier = index.entries(key, piece.offset, piece.length).front().host();
  const bool handy = engine_.member(earlier).view.awake() && engine_.hosting.allows(earlier, home.id);
  return handy ? earlier : home.id;
}

void Router::update_holds() {
  if (!engine_.layout->has_stages()) return;
  const bool in_force = engine_.loop.now() < holds_end_ && !engine_.stopping && !engine_.failed() &&
                        !engine_.committer.client_waits() && !engine_.replayer.is_urgent() &&
                        !engine_.copier.is_busy();
  for (const auto& member : engine_.members) {
    const bool reserved = engine_.layout->reserves(member->id);
    const bool newly = !std::exchange(member->reserved, reserved) && reserved;
    member->hold_background(reserved && in_force);
    if (newly && in_force && member->view.awake() && !engine_.layout->on_duty(member->id)) {
      move_head_to_log(*member).detach();
    }
  }
}

// Reads the page before the log's head, so that the first write of its duty needs no seek.
Task<> Router::move_head_to_log(Member& member) {
  const InFlight::Ticket ticket(engine_.operations);
  const Log& log = engine_.logs.log(member.id);
  const DiskOffset head = engine_.table.disk(member.id).areas.log + (log.head() % log.size_bytes());
  const DiskRequest request{.offset = {head.bytes - kPageBytes},
                            .length = kPageBytes,
                            .data = engine_.new_buffer(kPageBytes),
                            .uncached = true};
  const Cause cause{.what = "policy"};
  co_await member.perform(request, cause);
}

}  // namespace lull
