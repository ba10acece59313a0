#include "storage/disk/open_disk.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>
#include <thread>

#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/disk/aligned_disk.h"
#include "storage/disk/kernel_disk.h"

namespace lull {
namespace {

// A killed server's last writes keep its hold on a disk for a moment, until they have landed.
constexpr int kClaimTries = 50;
constexpr Duration kClaimPause = std::chrono::milliseconds(20);

[[noreturn]] void refuse_to_open(const std::string& path, int number) {
  if (number == ENOENT) refuse_as(Refusal::Kind::not_found, "{} does not exist", path);
  const std::string message = fmt::format("cannot open {}: {}", path, describe_errno(number));
  if (number == EACCES || number == EPERM) {
    refuse_conflict("{}; run as a user who may use it", message);
  }
  // The disk is well, so the volume must not start without it.
  if (number == EMFILE || number == ENFILE || number == ENOMEM)
    refuse_conflict("{}; raise the limit on open files (LimitNOFILE, ulimit -n) or on memory", message);
  refuse_as(Refusal::Kind::unavailable, "{}", message);
}

// Other programs use either kind of lock, and neither sees the other.
bool lock(int fd) {
  const struct flock whole{.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (fcntl(fd, F_OFD_SETLK, &whole) != 0 && (errno == EAGAIN || errno == EACCES)) return false;
  return flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

Descriptor claim(const std::string& path, bool block_device, bool read_only) {
  const int flags = O_CLOEXEC | (read_only ? O_RDONLY : O_RDWR | (block_device ? O_EXCL : 0));
  for (int tries = 0; tries < kClaimTries; ++tries) {
    Descriptor descriptor(::open(path.c_str(), flags));
    if (!descriptor && errno != EBUSY) refuse_to_open(path, errno);
    if (descriptor && (read_only || block_device || lock(descriptor.get()))) return descriptor;
    std::this_thread::sleep_for(kClaimPause);
  }
  refuse_conflict("{} is in use: {}; stop that first", path,
                  block_device ? "it is mounted, or another server or driver holds it"
                               : "another server or program has locked it");
}

// A partition has its disk's. Empty if there is none.
std::filesystem::path sysfs_entry(dev_t device, std::string_view name) {
  for (const char* whole_disk : {".", ".."}) {
    const std::string path =
        fmt::format("/sys/dev/block/{}:{}/{}/{}", major(device), minor(device), whole_disk, name);
    if (access(path.c_str(), F_OK) == 0) return path;
  }
  return {};
}

uint64_t queue_limit(dev_t device, std::string_view name) {
  uint64_t value = 0;
  std::ifstream(sysfs_entry(device, fmt::format("queue/{}", name))) >> value;
  return value;
}

DiskTraits device_traits(const std::string& path, int fd, const struct stat& status, bool read_only) {
  DiskTraits traits;
  int write_protected = 0;
  if (ioctl(fd, BLKGETSIZE64, &traits.size_bytes) != 0 || ioctl(fd, BLKSSZGET, &traits.sector_bytes) != 0 ||
      ioctl(fd, BLKROGET, &write_protected) != 0) {
    refuse_to_open(path, errno);
  }
  if (write_protected != 0 && !read_only) refuse_to_open(path, EROFS);
  // A drive that cannot discard takes as long to write zeros itself as to be sent them.
  traits.zeroes_fast = queue_limit(status.st_rdev, "write_zeroes_max_bytes") > 0 &&
                       queue_limit(status.st_rdev, "discard_max_bytes") > 0;
  return traits;
}

// Tries it past the end, and so changes nothing but the time, which it puts back.
bool can_punch_holes(int fd, const struct stat& status) {
  const auto past_end = static_cast<off_t>(round_up(status.st_size, kPageBytes));
  const bool can = fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, past_end, kPageBytes) == 0;
  const std::array<timespec, 2> times = {timespec{.tv_nsec = UTIME_OMIT}, status.st_mtim};
  futimens(fd, times.data());
  return can;
}

DiskTraits file_traits(int fd, const struct stat& status, bool direct, bool read_only) {
  DiskTraits traits{.size_bytes = static_cast<uint64_t>(status.st_size),
                    .zeroes_fast = !read_only && can_punch_holes(fd, status)};
  if (direct) {
    struct statx more{};
    const bool told =
        statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &more) == 0 && more.stx_dio_offset_align > 0;
    traits.sector_bytes =
        told ? std::max({traits.sector_bytes, more.stx_dio_offset_align, more.stx_dio_mem_align})
             : kPageBytes;
  }
  return traits;
}

// Blocks.
struct stat examine(const std::string& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) refuse_to_open(path, errno);
  if (!S_ISBLK(status.st_mode) && !S_ISREG(status.st_mode)) {
    refuse_input("{} is neither a block device nor a regular file", path);
  }
  return status;
}

// Blocks. A descriptor that holds the disk already lends its hold, and so its cache mode too.
KernelFile open_file(const std::string& path, struct stat status, OpenOptions options, int held_fd) {
  KernelFile file{.block_device = S_ISBLK(status.st_mode)};
  if (held_fd >= 0) {
    file.descriptor = Descriptor(fcntl(held_fd, F_DUPFD_CLOEXEC, 0));
    if (!file.descriptor) refuse_to_open(path, errno);
    options.direct = (fcntl(held_fd, F_GETFL) & O_DIRECT) != 0;
  } else {
    file.descriptor = claim(path, file.block_device, options.read_only);
  }
  const int fd = file.descriptor.get();
  if (fstat(fd, &status) != 0) refuse_to_open(path, errno);

  file.stacked =
      file.block_device && sysfs_entry(status.st_rdev, "mq").empty();  // it has no queue of its own
  const bool direct = options.direct.value_or(file.block_device);
  if (direct && fcntl(fd, F_SETFL, O_DIRECT) != 0) {
    refuse_input(R"({} is on a file system without direct I/O; set its "cache" to "page")", path);
  }
  file.traits = file.block_device ? device_traits(path, fd, status, options.read_only)
                                  : file_traits(fd, status, direct, options.read_only);
  if (file.traits.sector_bytes > kPageBytes) {
    refuse_input("{} has sectors of {}; the limit is 4 KiB", path, format_bytes(file.traits.sector_bytes));
  }
  file.traits.size_bytes = round_down(file.traits.size_bytes, file.traits.sector_bytes);
  file.traits.cached = !direct;
  return file;
}

std::pair<uint64_t, uint64_t> identity_of(const struct stat& status) {
  if (S_ISBLK(status.st_mode)) return {status.st_rdev, 0};
  return {status.st_dev, status.st_ino};
}

}  // namespace

std::shared_ptr<KernelDisk> DiskOpener::Hold::any_disk() const {
  for (const auto& each : disks) {
    if (auto disk = each.lock()) return disk;
  }
  return nullptr;
}

bool DiskOpener::Hold::is_busy() const {
  return std::ranges::any_of(disks,
                             [](const auto& each) { return !each.expired() && each.lock()->is_busy(); });
}

Task<std::string> DiskOpener::look(std::string path) {
  struct stat status{};
  bool exists = false;
  const std::function<void()> work = [&] { exists = stat(path.c_str(), &status) == 0; };
  co_await host_.run_blocking(work);
  const auto hold = holds_.find(identity_of(status));
  if (!exists || (hold != holds_.end() && hold->second.is_busy())) co_return "";
  // A drive that is plugged in again may get its old number, but its node in /dev is a new one.
  co_return fmt::format("{} {} {} {}", status.st_rdev, status.st_dev, status.st_ino, status.st_size);
}

Task<LocalDisk> DiskOpener::open(std::string path, OpenOptions options) {
  struct stat status{};
  const std::function<void()> ask = [&] { status = examine(path); };
  co_await host_.run_blocking(ask);

  Hold& hold = holds_[identity_of(status)];
  const std::shared_ptr<KernelDisk> held = hold.any_disk();
  const bool is_own = hold.path == options.held_as || hold.other_paths.contains(options.held_as);
  if (hold.opening || (held && !is_own)) {
    if (hold.path == path) refuse_conflict("{} is in use as one of the volume's disks", path);
    refuse_conflict("{} and {} are the same disk; use it once", hold.path, path);
  }
  if (hold.is_busy()) refuse_conflict("{} is in use: it has not finished earlier operations", path);
  if (!held) hold = {.path = path};
  hold.opening = true;
  KernelFile file;
  const std::function<void()> work = [&] { file = open_file(path, status, options, held ? held->fd() : -1); };
  try {
    co_await host_.run_blocking(work);
  } catch (...) {
    hold.opening = false;
    throw;
  }
  hold.opening = false;

  LocalDisk local{.fd = file.descriptor.get(), .block_device = file.block_device};
  const DiskTraits traits = file.traits;
  const bool cached_file = !file.block_device && traits.cached;
  const auto disk = std::make_shared<KernelDisk>(
      host_, cached_file ? backend_for_cached_file(status.st_dev) : backend(), std::move(file));
  std::erase_if(hold.disks, [](const auto& each) { return each.expired(); });
  hold.disks.push_back(disk);
  if (path != hold.path) hold.other_paths.insert(path);
  local.disk = disk;
  if (local.block_device || !traits.cached) {
    local.disk = align_disk(host_.loop(), std::move(local.disk), traits.cached ? 1 : traits.sector_bytes);
  }
  co_return local;
}

// io_uring sorts writes to cached files into 64 queues by inode, and runs each queue one write at a time. A
// file that hangs thus hangs any other in its queue, whose writes cannot even be cancelled. The files of one
// file system hang together anyway, so those of the first have the ring and all others have threads.
std::shared_ptr<IoBackend> DiskOpener::backend_for_cached_file(uint64_t file_system) {
  if (!file_system_on_ring_) file_system_on_ring_ = file_system;
  return file_system == file_system_on_ring_ ? backend() : make_thread_backend(host_);
}

std::shared_ptr<IoBackend> DiskOpener::backend() {
  try {
    if (!backend_) backend_ = make_uring_backend(host_);
  } catch (const std::system_error& error) {
    warn_(fmt::format("io_uring is not available ({}), so disks use a pool of threads, which is slower",
                      error.code().message()));
    backend_ = make_thread_backend(host_);
  }
  return backend_;
}

void create_disk_file(const std::string& path, uint64_t size_bytes) {
  const Descriptor file(::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (file && ftruncate(file.get(), static_cast<off_t>(size_bytes)) == 0 && fsync(file.get()) == 0) {
    const auto parent = std::filesystem::absolute(path).parent_path();
    const Descriptor folder(::open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder && (fsync(folder.get()) == 0 || errno == EINVAL)) return;
  }
  const int number = errno;
  if (file) unlink(path.c_str());
  refuse_as(Refusal::Kind::unavailable, "cannot make {} as a file of {}: {}", path, format_bytes(size_bytes),
            number == ENOENT ? "its folder does not exist" : describe_errno(number));
}

}  // namespace lull
