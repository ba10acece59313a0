#include "tests/sim/drive.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/format/label.h"
#include "tests/sim/verdict.h"

namespace lull::sim {
namespace {

class Connection final : public Disk, public PowerControl {
 public:
  Connection(std::shared_ptr<Life> life, Drive& drive)
      : life_(std::move(life)), drive_(drive), random_(life_->random) {}

  DiskTraits traits() const override {
    return {.size_bytes = drive_.platter.size_bytes(),
            .sector_bytes = drive_.platter.sector_bytes(),
            .zeroes_fast = drive_.zeroes_fast};
  }
  bool supports(Speed speed) const override { return drive_.settings.model.at(speed).exists; }

  // Takes effect at some moment between its start and its end.
  Task<Error> perform(const DiskOp& op) override {
    if (life_->over) co_return Error::io;
    if (drive_.stuck && !serves_io(drive_.speed)) co_return Error::io;
    if (!serves_io(drive_.speed) || drive_.changing)
      violation(fmt::format("P6: disk {} got I/O while it slept or changed speed", drive_.settings.name));
    if (op.offset.bytes + op.length > traits().size_bytes) violation("an operation lies outside its disk");
    if (!life_->may_write && op.kind != DiskOp::Kind::read && op.kind != DiskOp::Kind::flush)
      violation("a salvage changed a disk");
    ++drive_.operations;
    const uint64_t id = ++drive_.ticks;
    co_await pause();
    while (drive_.faults.hung && !life_->over) co_await life_->changed.wait();
    if (life_->over) co_return Error::io;

    step();
    const Error error = drive_.faults.dead ? Error::io : apply(op, id);
    add_to_digest(op, error);
    if (is_verbose()) {
      constexpr std::array kNames = {"read", "write", "zero", "discard", "flush"};
      fmt::print("{:12.6f}     {} {} {}+{}: {}\n", to_seconds(life_->loop.now()), drive_.settings.path,
                 kNames[static_cast<size_t>(op.kind)], op.offset.bytes, op.length, describe(error));
    }
    if (op.kind != DiskOp::Kind::flush || !failed(error)) co_await pause();
    drive_.platter.complete(id, ++drive_.ticks);
    if (drive_.followed_at == id) {
      drive_.lost_batch = LostBatch::followed;
      drive_.followed_at = drive_.ticks;
    }
    step();
    co_return life_->over ? Error::io : error;
  }

  Task<std::string> set_speed(Speed speed) override {
    if (life_->over) co_return "gone";
    if (!serves_io(speed) && drive_.platter.has_unflushed() && !life_->dropped_data)
      violation(fmt::format("disk {} was stopped with unflushed writes", drive_.settings.name));
    if (!serves_io(speed) && random_.chance(0.02)) co_return "refused";
    if (serves_io(speed) && !serves_io(drive_.speed)) {
      const bool starts = co_await wait_until_it_can_start();
      if (!starts) co_return "it does not spin up";
    }
    life_->shifted |= serves_io(speed) && serves_io(drive_.speed);
    drive_.digest.add({now(), static_cast<uint64_t>(speed)});
    drive_.changing = true;
    const Time end =
        life_->loop.now() + from_seconds(transition(drive_.settings.model, drive_.speed, speed).seconds);
    step();
    while (life_->loop.now() < end && !life_->over) co_await life_->changed.wait_until(end);
    drive_.changing = drive_.stuck = false;
    drive_.speed = speed;
    co_return "";
  }

  Task<bool> start_if_stopped() override {
    if (!drive_.stuck || serves_io(drive_.speed)) co_return false;
    const std::string refusal = co_await set_speed(Speed::high);
    co_return refusal.empty();
  }

 private:
  // A start that fails takes the minute that it is allowed, or far longer.
  Task<bool> wait_until_it_can_start() {
    if (!drive_.faults.never_wakes) co_return true;
    if (std::exchange(starting_, true)) violation("a drive was sent a start while it had one");
    drive_.stuck = true;
    const Time end = life_->loop.now() + std::chrono::seconds(random_.chance(0.7) ? 60 : 200);
    while (life_->loop.now() < end && drive_.faults.never_wakes && !life_->over)
      co_await life_->changed.wait_until(end);
    starting_ = false;
    co_return !drive_.faults.never_wakes && !life_->over;
  }

  uint64_t now() const { return static_cast<uint64_t>(life_->loop.now().count()); }

  void add_to_digest(const DiskOp& op, Error error) {
    drive_.digest.add(
        {now(), static_cast<uint64_t>(op.kind), op.offset.bytes, op.length, static_cast<uint64_t>(error)});
    if (op.kind != DiskOp::Kind::write) return;
    for (const Buffer& buffer : op.data) drive_.digest.add(buffer.bytes());
  }

  Task<> pause() {
    if (drive_.slowest == Duration::zero()) co_return;
    const int64_t most = drive_.slowest.count() * (random_.chance(0.02) ? 50 : 1);
    co_await life_->loop.sleep(Duration(random_.below(static_cast<uint64_t>(most))));
  }

  void step() {
    if (!life_->over && --life_->steps_left == 0) life_->end();
  }

  Error apply(const DiskOp& op, uint64_t id) {
    Faults& faults = drive_.faults;
    if (op.kind == DiskOp::Kind::read) return read(op);
    if (op.kind == DiskOp::Kind::flush) {
      if (!random_.chance(faults.flush_errors)) {
        if (!life_->over) drive_.platter.flush(id);
        if (!life_->over && drive_.lost_batch == LostBatch::followed && drive_.followed_at <= id)
          drive_.lost_batch = LostBatch::none;
        return Error::none;
      }
      drive_.platter.lose_power(random_);
      life_->dropped_data = true;
      return Error::io;
    }

    Error error = random_.chance(faults.write_errors) ? Error::io : Error::none;
    const uint64_t label_end = margin_bytes(traits().size_bytes) + kPageBytes;
    const bool needs_space = op.kind != DiskOp::Kind::discard &&
                             op.offset.bytes >= (faults.no_space_for_table ? label_end : drive_.log_start) &&
                             op.offset.bytes + label_end < traits().size_bytes;
    if (needs_space && random_.chance(faults.no_space)) error = Error::no_space;
    uint64_t end = op.offset.bytes + op.length;
    if (op.kind != DiskOp::Kind::discard &&
        (is_inside_bad_sector(op.offset.bytes) || is_inside_bad_sector(end)))
      return Error::unreadable;
    if (failed(error) || life_->over)
      end = round_down(random_.between(op.offset.bytes, end), drive_.platter.sector_bytes());
    if (end > op.offset.bytes) write(op, end, id);
    if (op.offset.bytes <= faults.bad_from && end >= faults.bad_to) faults.bad_to = 0;
    return error;
  }

  bool is_inside_bad_sector(uint64_t offset) const {
    return offset % drive_.platter.sector_bytes() != 0 && offset > drive_.faults.bad_from &&
           offset < drive_.faults.bad_to;
  }

  void note_write(const DiskOp& op, Range range, uint64_t id) {
    const Bytes start = op.data.empty() ? Bytes() : op.data[0].bytes();
    const bool lost = drive_.decay.on_write(drive_.platter.image(), range, start, random_);
    if (lost && is_verbose()) fmt::print("the next write is lost\n");
    if (lost) drive_.last_lost_write = life_->loop.now();
    if (drive_.recent_writes.size() == 32) drive_.recent_writes.pop_front();
    drive_.recent_writes.push_back(range);
    if (!Ranges(drive_.log_area).covers(range)) return;
    // The second part of a batch that wraps around is no later batch.
    const bool follows = drive_.lost_batch == LostBatch::last && range.from != drive_.log_area.from &&
                         range.to != drive_.log_area.to && range.length() == op.length;
    if (lost) drive_.lost_batch = LostBatch::last;
    if (lost || follows) drive_.followed_at = lost ? 0 : id;
  }

  void write(const DiskOp& op, uint64_t end, uint64_t id) {
    Image& image = drive_.platter.image();
    uint64_t at = op.offset.bytes;
    note_write(op, {at, end}, id);
    drive_.platter.begin_write(at, end - at, id);
    if (op.kind != DiskOp::Kind::write)
      image.fill(at, end - at, op.kind == DiskOp::Kind::zero ? std::byte{0} : std::byte{0xd1});
    for (const Buffer& buffer : op.data) {
      const size_t count = std::min<size_t>(end - at, buffer.size());
      image.write(at, buffer.bytes().first(count));
      at += count;
    }
  }

  Error read(const DiskOp& op) {
    const Faults& faults = drive_.faults;
    const bool bad = (op.offset.bytes < faults.bad_to && faults.bad_from < op.offset.bytes + op.length) ||
                     random_.chance(faults.read_errors);
    uint64_t at = op.offset.bytes;
    for (const Buffer& buffer : op.data) {
      drive_.platter.image().read(at, buffer.bytes());
      drive_.decay.on_read(at, buffer.bytes());
      if (bad) std::ranges::fill(buffer.bytes(), std::byte{0xee});
      at += buffer.size();
    }
    return bad ? Error::io : Error::none;
  }

  std::shared_ptr<Life> life_;
  Drive& drive_;
  Random& random_;
  bool starting_ = false;
};

}  // namespace

FoundDisk connect(const std::shared_ptr<Life>& life, Drive& drive) {
  if (drive.faults.absent) return {.settings = drive.settings, .problem = "no such device"};
  const auto connection = std::make_shared<Connection>(life, drive);
  return {.settings = drive.settings, .disk = connection, .power = drive.controlled ? connection : nullptr};
}

}  // namespace lull::sim
