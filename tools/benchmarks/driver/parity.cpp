#include <fcntl.h>
#include <unistd.h>

#include "policies/registry.h"
#include "storage/disk/descriptor.h"
#include "storage/disk/disk.h"
#include "tools/benchmarks/driver/runs.h"
#include "tools/replay/virtual_volume.h"

namespace lull {
namespace {

// Enough of a disk for labels and tables.
class PlainFile final : public Disk {
 public:
  explicit PlainFile(const std::string& path) : file_(open(path.c_str(), O_RDWR | O_CLOEXEC)) {
    if (file_.get() < 0) throw std::runtime_error("cannot open " + path);
  }

  DiskTraits traits() const override {
    return {.size_bytes = static_cast<uint64_t>(lseek(file_.get(), 0, SEEK_END))};
  }

  Task<Error> perform(const DiskOp& op) override {
    auto at = static_cast<off_t>(op.offset.bytes);
    for (const Buffer& part : op.data) {
      const ssize_t done = op.kind == DiskOp::Kind::read ? pread(file_.get(), part.data(), part.size(), at)
                                                         : pwrite(file_.get(), part.data(), part.size(), at);
      if (done != std::ssize(part.bytes())) co_return Error::io;
      at += done;
    }
    co_return Error::none;
  }

 private:
  Descriptor file_;
};

}  // namespace

Figures run_rebuild(const Config& config, const std::string& disk) {
  VirtualVolume shelf(config);
  const std::vector<DiskStatus> disks = shelf.admin().status().disks;
  const auto place = static_cast<size_t>(std::ranges::find(disks, disk, &DiskStatus::name) - disks.begin());
  const uint64_t bytes = disks.at(place).used_bytes;
  shelf.restart_without(config, place);
  const Time start = shelf.loop().now();
  const uint64_t job = shelf.loop().run(shelf.admin().replace_disk(disk, shelf.emulate(config.disks[place])));
  shelf.finish(job, "the disk could not be rebuilt");
  return {{"bytes", static_cast<double>(bytes)}, {"seconds", to_seconds(shelf.loop().now() - start)}};
}

Figures run_fill(const Config& config) {
  Loop loop;
  std::vector<FoundDisk> disks;
  disks.reserve(config.disks.size());
  for (const DiskConfig& disk : config.disks)
    disks.push_back({.settings = disk.settings, .disk = std::make_shared<PlainFile>(disk.settings.path)});
  const Environment environment{.loop = &loop, .registry = &builtin_policies(), .seed = 1};
  const std::unique_ptr<Volume> volume = loop.run(Volume::open(environment, config.volume, disks));
  volume->assume_full();
  if (failed(loop.run(volume->close()))) throw std::runtime_error("the table could not be written");
  return {{"bytes", static_cast<double>(volume->size_bytes())}};
}

}  // namespace lull
