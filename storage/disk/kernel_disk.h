// A block device or a file. With direct I/O it takes only what the kernel takes: see aligned_disk.h.
#pragma once

#include "storage/disk/descriptor.h"
#include "storage/disk/disk.h"
#include "storage/disk/io_backend.h"
#include "storage/disk/lane.h"

namespace lull {

struct KernelFile {
  Descriptor descriptor;
  bool block_device = false;
  bool stacked = false;  // see Transfer
  DiskTraits traits;
};

class KernelDisk final : public Disk {
 public:
  KernelDisk(Host& host, std::shared_ptr<IoBackend> backend, KernelFile file);

  DiskTraits traits() const override { return file_.traits; }
  Task<Error> perform(const DiskOp& op) override;

  int fd() const { return file_.descriptor.get(); }
  bool is_busy() const { return system_calls_ > 0; }

 private:
  Task<Error> transfer(const DiskOp& op);
  Task<Error> write_in_pieces(const DiskOp& op);
  Task<Error> zero(const DiskOp& op);
  Task<Error> write_zeros(const DiskOp& op);
  Task<Error> discard(const DiskOp& op);
  Task<Error> flush();
  Task<int> allocate(int mode, const DiskOp& op);
  // For calls that always block, so that io_uring too would hand them to a thread. Gives errno or zero.
  Task<int> call(Lane& lane, std::function<int(int fd)> system_call);

  std::shared_ptr<IoBackend> backend_;
  KernelFile file_;
  // Apart, so that no flush waits behind a thousand discards.
  Lane flushes_;
  Lane zeros_;
  Lane discards_;
  size_t system_calls_ = 0;  // under way, or waiting in a lane
};

}  // namespace lull
