#include "storage/store/copy_writer.h"

#include "storage/api/planted_bug.h"
#include "storage/table/content.h"

namespace lull {

CopyWriter::CopyWriter(Runtime& runtime, Members& members, Table& table, const LogIndex& index,
                       Committer& committer, Locks& locks, DataPath& data, HomeData& home_data,
                       Hosting& hosting, Logs& logs, const Policies& policies, Intents& intents,
                       Filler& filler)
    : runtime_(runtime),
      members_(members),
      table_(table),
      index_(index),
      committer_(committer),
      locks_(locks),
      data_(data),
      home_data_(home_data),
      hosting_(hosting),
      logs_(logs),
      policies_(policies),
      intents_(intents),
      filler_(filler) {}

bool CopyWriter::is_hole(CopyKey key, const Piece& piece) const {
  if (!table_.placed(piece.extent)) return true;
  return (table_.copy(key).filled & table_.geometry().granules_touched(piece.offset, piece.length)) == 0 &&
         !table_.copy(key).stale && !table_.is_missing(key, piece.range()) &&
         !index_.overlaps(key, piece.offset, piece.length);
}

// The other homes that the layout will send here share the commit.
void CopyWriter::begin_hosting(DiskId host, DiskId home) {
  hosting_.begin(host, home);
  for (const DiskId other : policies_.layout().homes_logged_by(policies_.view(), host)) {
    if (!table_.hosts(host, other) && hosting_.allows(host, other)) hosting_.begin(host, other);
  }
}

Task<Error> CopyWriter::write_log(const Change& change, CopyKey key, DiskId host) {
  const Piece& piece = change.piece;
  const DiskId home = table_.copy(key).disk;
  ensure(locks_.is_held(key, piece.offset, piece.length, Access::exclusive),
         "a record is written under a lock");
  const Member::Use use(members_[host]);
  if (!table_.hosts(host, home)) begin_hosting(host, home);
  const Hosting::Use hosting(hosting_, host, home, piece);
  if (!committer_.is_durable(hosting.version_needed())) {
    co_await members_[host].wake(change.cause);
    const Error error = co_await committer_.wait_for(hosting.version_needed());
    if (failed(error)) co_return error;
  }

  Record record{.extent = piece.extent,
                .copy = static_cast<uint8_t>(table_.index_of(key)),
                .kind = change.kind,
                .write = change.number};
  for (const CopyKey each : table_.keys(piece.extent)) record.homes.push_back(table_.home(each));
  Log& log = logs_[host];
  const bool has_data = change.kind == RecordKind::data;
  const uint64_t most = has_data ? log.max_record_bytes() : piece.length;
  std::vector<Task<Error>> appends;
  for (uint64_t done = 0; done < piece.length; done += most) {
    record.offset = static_cast<uint32_t>(piece.offset + done);
    record.length = static_cast<uint32_t>(std::min(most, piece.length - done));
    appends.push_back(
        log.append(record, has_data ? change.data.slice(done, record.length) : Buffer(), change.cause));
  }
  co_return co_await all(std::move(appends));
}

Task<Error> CopyWriter::write_home(const Change& change, CopyKey key, Locks::Owner& owner) {
  const Piece& piece = change.piece;
  Member& home = members_[table_.copy(key).disk];
  const Member::Use use(home);
  const uint64_t was_filled = table_.copy(key).filled;
  bool is_written = false;
  if (change.kind != RecordKind::hole) {
    // Before any commit, so that the wake-up is put down to the client.
    if (!home.awake()) co_await home.wake(change.cause);
    if (change.kind == RecordKind::data && !is_filled(table_, key, piece))
      is_written = co_await filler_.fill_with(key, piece, change.data, change.cause, change.run_bytes);
    if (!is_filled(table_, key, piece)) {
      const Error error = co_await filler_.fill(owner, key, piece, change.cause, change.run_bytes);
      if (failed(error)) co_return error;
    }
  }

  do {  // a disk with a read cache may join meanwhile, and call for marks
    intents_.mark(piece.extent, change.run_bytes);
    if (committer_.is_durable(table_.version_needed(piece.extent)) ||
        planted(PlantedBug::answer_before_commit))
      break;
    const Error error = co_await committer_.wait_for(table_.version_needed(piece.extent));
    if (failed(error)) co_return error;
  } while (intents_.is_unmarked(piece.extent));
  if (runtime_.failed() || table_.copy(key).stale || !home.in_service()) co_return Error::io;

  ensure(!intents_.is_unmarked(piece.extent), "an extent is marked dirty before it is written at home");
  const Range blocks = table_.geometry().blocks_around(piece.range());
  ensure(!index_.overlaps(key, blocks.from, blocks.length()), "no write goes home under a live record");
  ensure(change.kind == RecordKind::hole || is_filled(table_, key, piece),
         "granules are filled before they are written at home");
  Error error = Error::none;
  if (!is_written) error = co_await apply_at_home(change, key, owner, was_filled);
  if (failed(error) || !table_.is_missing(key, piece.range())) co_return error;
  co_return co_await mark_present(key, piece);
}

Task<Error> CopyWriter::apply_at_home(const Change& change, CopyKey key, Locks::Owner& owner,
                                      uint64_t was_filled) {
  const IoStyle style{.cause = change.cause};
  if (change.kind == RecordKind::hole) return punch_hole(change, key, owner);
  if (change.kind == RecordKind::zeros) return home_data_.zero(key, was_filled, change.piece, style);
  return home_data_.write(key, table_.home(key), change.piece.offset, change.data, style);
}

// A client's flush makes no commit, so this is durable before the write is answered.
Task<Error> CopyWriter::mark_present(CopyKey key, Piece piece) {
  Member& home = members_[table_.copy(key).disk];
  const Receipt written = home.receipt();
  const Error error = co_await home.flush();
  if (failed(error)) co_return error;
  if (!table_.can_mark_present(key, Ranges(piece.range()))) co_return Error::unreadable;
  table_.mark_present(key, Ranges(piece.range()), written);
  co_return co_await committer_.wait_for(table_.version_needed(piece.extent));
}

// Whole granules become zeros by a change to the table alone. Their space is given back afterwards, unless
// that would wake the disk or a fill is under way.
Task<Error> CopyWriter::punch_hole(const Change& change, CopyKey key, Locks::Owner& owner) {
  const Piece& piece = change.piece;
  const IoStyle style{.cause = change.cause};
  const uint64_t emptied =
      table_.geometry().granules_covered(piece.offset, piece.length) & table_.copy(key).filled;
  table_.mark_empty(key, emptied);
  std::vector<Task<Error>> steps;
  steps.push_back(home_data_.zero(key, table_.copy(key).filled, piece, style));
  steps.push_back(committer_.wait_for(table_.version_needed(piece.extent)));
  const Error error = co_await all(std::move(steps));

  if (failed(error) || emptied == 0 || change.keeps_space || !members_[table_.copy(key).disk].awake())
    co_return error;
  const Locks::Lock claim(locks_, owner, key, piece, Access::claim);
  if (claim.granted()) co_await data_.discard_home(key, emptied & ~table_.copy(key).filled, piece, style);
  co_return Error::none;
}

}  // namespace lull
