#include "storage/disk/kernel_disk.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <array>
#include <climits>

#include "storage/base/sync.h"
#include "storage/disk/out_of_memory.h"

namespace lull {
namespace {

constexpr uint64_t kPieceBytes = 64 * kKiB;
constexpr size_t kThreadsToClear = 4;

Error error_of(int number) {
  if (number == 0) return Error::none;
  return number == ENOSPC || number == EDQUOT || number == EFBIG ? Error::no_space : Error::io;
}

std::span<iovec> without_first(std::span<iovec> parts, size_t bytes) {
  for (; !parts.empty() && bytes >= parts[0].iov_len; parts = parts.subspan(1)) bytes -= parts[0].iov_len;
  if (bytes > 0) parts[0] = {static_cast<std::byte*>(parts[0].iov_base) + bytes, parts[0].iov_len - bytes};
  return parts;
}

// False on kernels before 6.5, which cannot say, and whose cache has only small folios anyway.
bool adds_to_cache(int fd, const DiskOp& op) {
  constexpr long kCachestat = 451;
  const std::array<uint64_t, 2> range = {op.offset.bytes, op.length};
  std::array<uint64_t, 5> pages{};  // the first counts those that are cached
  return syscall(kCachestat, fd, range.data(), pages.data(), 0) == 0 && pages[0] * getpagesize() < op.length;
}

}  // namespace

KernelDisk::KernelDisk(Host& host, std::shared_ptr<IoBackend> backend, KernelFile file)
    : backend_(std::move(backend)),
      file_(std::move(file)),
      flushes_(host, 1),
      zeros_(host, kThreadsToClear),
      discards_(host, kThreadsToClear) {}

Task<Error> KernelDisk::perform(const DiskOp& op) {
  ensure(op.offset.bytes + op.length <= file_.traits.size_bytes, "an operation lies inside its disk");
  switch (op.kind) {
    case DiskOp::Kind::zero: return zero(op);
    case DiskOp::Kind::discard: return discard(op);
    case DiskOp::Kind::flush: return flush();
    case DiskOp::Kind::write:
      if (file_.traits.cached && op.length > kPieceBytes && adds_to_cache(fd(), op))
        return write_in_pieces(op);
      return transfer(op);
    default: return transfer(op);
  }
}

Task<Error> KernelDisk::transfer(const DiskOp& op) {
  absl::InlinedVector<iovec, 4> parts;
  for (const Buffer& buffer : op.data) parts.push_back({buffer.data(), buffer.size()});
  Transfer next{.is_write = op.kind == DiskOp::Kind::write,
                .fd = fd(),
                .offset = op.offset.bytes,
                .stacked = file_.stacked};
  for (std::span<iovec> left = without_first(parts, 0); !left.empty();) {
    next.parts = left.first(std::min<size_t>(left.size(), IOV_MAX));
    ++system_calls_;
    const ssize_t moved = co_await backend_->perform(next);
    --system_calls_;
    if (moved == -EINTR) continue;
    if (moved < 0) co_return error_of(static_cast<int>(-moved));
    if (moved == 0) co_return Error::io;  // someone has cut the file short
    next.offset += moved;
    left = without_first(left, moved);
  }
  co_return Error::none;
}

// A write into the page cache makes folios of its own size, and on ext4 every later write to a folio walks
// all of its blocks: 4 KiB into 1 MiB costs several times what it does into 64 KiB.
Task<Error> KernelDisk::write_in_pieces(const DiskOp& op) {
  std::vector<DiskOp> pieces;
  DiskOffset at = op.offset;
  for (const Buffer& buffer : op.data) {
    for (size_t done = 0; done < buffer.size();) {
      const uint64_t length = std::min(buffer.size() - done, kPieceBytes - (at.bytes % kPieceBytes));
      pieces.push_back(
          {.kind = op.kind, .offset = at, .length = length, .data = {buffer.slice(done, length)}});
      at = at + length;
      done += length;
    }
  }
  std::vector<Task<Error>> tasks;
  tasks.reserve(pieces.size());
  for (const DiskOp& piece : pieces) tasks.push_back(transfer(piece));
  co_return co_await all(std::move(tasks));
}

Task<Error> KernelDisk::zero(const DiskOp& op) {
  if (op.length == 0) co_return Error::none;
  int problem = co_await allocate(FALLOC_FL_ZERO_RANGE, op);
  if (problem == EOPNOTSUPP && !file_.block_device) {  // tmpfs and NFS need two steps
    problem = co_await allocate(FALLOC_FL_PUNCH_HOLE, op);
    if (problem == 0) {
      problem = co_await allocate(0, op);
      if (problem == EOPNOTSUPP) problem = 0;
    }
  }
  if (problem == EOPNOTSUPP || problem == ENOSYS) co_return co_await write_zeros(op);
  co_return error_of(problem);
}

Task<Error> KernelDisk::write_zeros(const DiskOp& op) {
  const Buffer zeros = try_allocate(std::min(op.length, kMiB));
  if (zeros.is_hollow()) co_return out_of_memory(op.kind);
  zeros.clear();
  DiskOp write{.kind = DiskOp::Kind::write};
  for (uint64_t done = 0; done < op.length; done += write.length) {
    write.offset = op.offset + done;
    write.length = std::min<uint64_t>(op.length - done, zeros.size());
    write.data = {zeros.slice(0, write.length)};
    if (const Error error = co_await transfer(write); failed(error)) co_return error;
  }
  co_return Error::none;
}

// A hint, so a disk that cannot take it has not failed.
Task<Error> KernelDisk::discard(const DiskOp& op) {
  if (file_.block_device) {
    const std::function<int(int)> system_call = [&op](int fd) {
      std::array<uint64_t, 2> range = {op.offset.bytes, op.length};
      return ioctl(fd, BLKDISCARD, range.data());
    };
    co_await call(discards_, system_call);
  } else {
    co_await allocate(FALLOC_FL_PUNCH_HOLE, op);
  }
  co_return Error::none;
}

// Whatever the errno, data may be gone: this is never the harmless Error::no_space.
Task<Error> KernelDisk::flush() {
  // After a failure the kernel may keep pages that never reached the disk. Recovery must not read those.
  const std::function<int(int)> system_call = [](int fd) {
    if (fdatasync(fd) == 0) return 0;
    const int problem = errno;
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    errno = problem;
    return -1;
  };
  const int problem = co_await call(flushes_, system_call);
  co_return problem == 0 ? Error::none : Error::io;
}

Task<int> KernelDisk::allocate(int mode, const DiskOp& op) {
  return call(op.kind == DiskOp::Kind::discard ? discards_ : zeros_, [mode, &op](int fd) {
    return fallocate(fd, mode | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(op.offset.bytes),
                     static_cast<off_t>(op.length));
  });
}

Task<int> KernelDisk::call(Lane& lane, std::function<int(int fd)> system_call) {
  int problem = 0;
  const std::function<void()> work = [&] {
    do {
      problem = system_call(file_.descriptor.get()) == 0 ? 0 : errno;
    } while (problem == EINTR);
  };
  ++system_calls_;
  co_await lane.run(work);
  --system_calls_;
  co_return problem;
}

}  // namespace lull
