#include "storage/io/router.h"

namespace lull {

Router::Router(const Members& members, const Table& table, const LogIndex& index,
               const Redundancy& redundancy, const Hosting& hosting, const Policies& policies,
               Reservations& reservations)
    : members_(members),
      table_(table),
      index_(index),
      redundancy_(redundancy),
      hosting_(hosting),
      policies_(policies),
      reservations_(reservations) {}

bool Router::is_tiered(const Cause& write) const {
  WriteTiering* tiering = policies_.tiering();
  return tiering != nullptr &&
         tiering->prefers_log(write.client, write.offset, write.length, policies_.view().now());
}

bool Router::has_awake_host(DiskId home) const {
  const std::optional<DiskId> host = policies_.power().log_for(policies_.view(), home);
  return host && hosting_.allows(*host, home) && members_[*host].stays_awake();
}

// The disk's mode comes first, then the power policy, the dispatch policy and the layout.
std::optional<DiskId> Router::ask_policies(DiskId home, uint64_t data_bytes, bool tiered) {
  const auto allowed = [&](std::optional<DiskId> host) { return host && hosting_.allows(*host, home); };
  const Steering& steering = members_[home].steering();
  if (steering.mode() == Mode::log && (steering.pinned_mode() || serves_io(members_[home].spindle().speed())))
    return home;
  if (const auto host = policies_.power().log_for(policies_.view(), home); allowed(host)) return host;
  if (steering.pinned_mode()) return std::nullopt;

  const std::span<const DiskId> log_disks = table_.log_disks();
  for (size_t i = 0; tiered && i < log_disks.size(); ++i) {
    const DiskId host = log_disks[(table_.disk(home).position + i) % log_disks.size()];
    if (allowed(host)) return host;
  }
  const std::optional<DiskId> host = policies_.layout().log_for(policies_.view(), home, data_bytes);
  if (host) reservations_.renew();
  return allowed(host) ? host : std::nullopt;
}

std::optional<DiskId> Router::route(CopyKey key, const Piece& piece, uint64_t data_bytes, bool tiered) {
  const DiskId home = table_.copy(key).disk;
  const std::optional<DiskId> host = ask_policies(home, data_bytes, tiered);
  // Another copy may be stale because that very host failed. It must not be able to take this one with it
  // too.
  const auto is_resynced = [&](DiskId disk) {
    return members_[disk].in_service() && table_.stale_on(disk) > 0;
  };
  if (host && redundancy_.has_parity() && !table_.hosts(*host, home) &&
      std::ranges::any_of(table_.data_disks(), is_resynced))
    return home;
  if (host && (host == home || !redundancy_.awaits_resync(piece.extent))) return host;
  if (redundancy_.has_parity()) return home;

  // A record hides what is at home, so what replaces it has to be a record too. So has a write to the rest of
  // its block, which replay will rewrite.
  const Range blocks = table_.geometry().blocks_around(piece.range());
  if (!index_.overlaps(key, blocks.from, blocks.length())) return std::nullopt;
  const DiskId earlier = index_.entries(key, blocks.from, blocks.length()).front().host();
  return members_[earlier].awake() && hosting_.allows(earlier, home) ? earlier : home;
}

}  // namespace lull
