#include "storage/disk/aligned_disk.h"

#include <algorithm>
#include <set>

#include "storage/base/sync.h"
#include "storage/disk/out_of_memory.h"

namespace lull {
namespace {

class AlignedDisk final : public Disk {
 public:
  AlignedDisk(Loop& loop, std::shared_ptr<Disk> inner, size_t memory_bytes)
      : inner_(std::move(inner)),
        sector_bytes_(inner_->traits().sector_bytes),
        memory_bytes_(memory_bytes),
        sector_freed_(loop) {}

  DiskTraits traits() const override { return inner_->traits(); }

  Task<Error> perform(const DiskOp& op) override {
    if (op.kind == DiskOp::Kind::flush || is_aligned(op)) return inner_->perform(op);
    if (op.kind == DiskOp::Kind::read) return read(op);
    if (op.kind == DiskOp::Kind::write) return write(op.offset.bytes, op.length, op.data);
    return clear(op);
  }

 private:
  using Buffers = decltype(DiskOp::data);

  bool is_aligned(const DiskOp& op) const {
    return (op.offset.bytes | op.length) % sector_bytes_ == 0 &&
           std::ranges::all_of(op.data, [this](const Buffer& buffer) {
             return buffer.size() % sector_bytes_ == 0 &&
                    reinterpret_cast<uintptr_t>(buffer.data()) % memory_bytes_ == 0;
           });
  }

  Task<Error> transfer(DiskOp::Kind kind, uint64_t offset, Buffer buffer) {
    DiskOp op{.kind = kind, .offset = {offset}, .length = buffer.size()};
    op.data.push_back(std::move(buffer));
    co_return co_await inner_->perform(op);
  }

  Task<Error> read(const DiskOp& op) {
    if (op.length == 0) co_return Error::none;
    const uint64_t start = round_down(op.offset.bytes, sector_bytes_);
    const Buffer bounce = try_allocate(round_up(op.offset.bytes + op.length, sector_bytes_) - start);
    if (bounce.is_hollow()) co_return out_of_memory(op.kind);
    if (const Error error = co_await transfer(DiskOp::Kind::read, start, bounce); failed(error))
      co_return error;
    size_t at = op.offset.bytes - start;
    for (const Buffer& buffer : op.data) {
      buffer.copy_from(bounce.slice(at, buffer.size()));
      at += buffer.size();
    }
    co_return Error::none;
  }

  // Writes in flight never share a byte, so they can share only a sector that each covers in part.
  // Those are held from their read to their write. No data means zeros.
  Task<Error> write(uint64_t offset, uint64_t length, Buffers data) {
    if (length == 0) co_return Error::none;
    const uint64_t start = round_down(offset, sector_bytes_);
    const uint64_t end = round_up(offset + length, sector_bytes_);
    std::set<uint64_t> edges;
    if (offset != start) edges.insert(start);
    if (offset + length != end) edges.insert(end - sector_bytes_);
    while (is_any_held(edges)) co_await sector_freed_.wait();
    held_.insert(edges.begin(), edges.end());

    const Buffer bounce = try_allocate(end - start);
    Error error = bounce.is_hollow() ? out_of_memory(DiskOp::Kind::write) : Error::none;
    for (const uint64_t edge : edges) {
      if (failed(error)) break;
      const Buffer sector = bounce.slice(edge - start, sector_bytes_);
      error = co_await transfer(DiskOp::Kind::read, edge, sector);
      if (error == Error::io) error = Error::unreadable;
    }
    if (!failed(error)) {
      gather(data, bounce.slice(offset - start, length));
      error = co_await transfer(DiskOp::Kind::write, start, bounce);
    }

    for (const uint64_t edge : edges) held_.erase(edge);
    sector_freed_.notify();
    co_return error;
  }

  bool is_any_held(const std::set<uint64_t>& sectors) const {
    return std::ranges::any_of(sectors, [this](uint64_t sector) { return held_.contains(sector); });
  }

  static void gather(const Buffers& data, const Buffer& into) {
    if (data.empty()) into.clear();
    size_t at = 0;
    for (const Buffer& buffer : data) {
      into.slice(at, buffer.size()).copy_from(buffer);
      at += buffer.size();
    }
  }

  // A zero or a discard: whole sectors go to the disk as they are. A discard ignores the rest.
  Task<Error> clear(const DiskOp& op) {
    const uint64_t end = op.offset.bytes + op.length;
    const uint64_t first = std::min(round_up(op.offset.bytes, sector_bytes_), end);
    const uint64_t last = std::max(round_down(end, sector_bytes_), first);
    const DiskOp middle{.kind = op.kind, .offset = {first}, .length = last - first};
    std::vector<Task<Error>> parts;
    if (op.kind == DiskOp::Kind::zero) {
      parts.push_back(write(op.offset.bytes, first - op.offset.bytes, {}));
      parts.push_back(write(last, end - last, {}));
    }
    if (middle.length > 0) parts.push_back(inner_->perform(middle));
    co_return co_await all(std::move(parts));
  }

  std::shared_ptr<Disk> inner_;
  uint64_t sector_bytes_;
  size_t memory_bytes_;
  std::set<uint64_t> held_;  // offsets of sectors
  Signal sector_freed_;
};

}  // namespace

std::shared_ptr<Disk> align_disk(Loop& loop, std::shared_ptr<Disk> inner, size_t memory_bytes) {
  return std::make_shared<AlignedDisk>(loop, std::move(inner), memory_bytes);
}

}  // namespace lull
