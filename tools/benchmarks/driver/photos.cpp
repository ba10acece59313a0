#include <algorithm>

#include "tools/benchmarks/driver/photo_traces.h"
#include "tools/benchmarks/driver/runs.h"
#include "tools/replay/virtual_volume.h"

namespace lull {
namespace {

constexpr double kPaperHours = 2400;
// Our assumption: the largest exchange in the paper's Table 1. A disk with fewer photos runs through the
// hours faster in proportion, so that it gets as many reads a second as the paper's would.
constexpr double kPaperPhotosPerDisk = 163'079;
// Far above a read from a spinning disk, and far below a spin-up.
constexpr Duration kWaitedForSpinUp = std::chrono::seconds(1);
constexpr size_t kDiskCounts = 500;  // times in a run that the disks in use are counted

struct Access {
  Time time;
  ExtentId photo;
  Request::Kind kind;
};

// Photos are uploaded at an even pace. Each is given one of the traces at random.
std::vector<Access> schedule(size_t photos, double seconds_per_hour, uint64_t seed, double old_photo_load) {
  Random random(seed);
  const std::vector<PhotoTrace> traces = make_photo_traces(random, kPaperHours, old_photo_load);
  std::vector<Access> accesses;
  for (ExtentId photo; photo < photos; ++photo) {
    const double uploaded = kPaperHours * static_cast<double>(photo) / static_cast<double>(photos);
    accesses.push_back({from_seconds(uploaded * seconds_per_hour), photo, Request::Kind::write});
    for (const double age : traces[random.below(traces.size())]) {
      if (uploaded + age >= kPaperHours) break;
      accesses.push_back({from_seconds((uploaded + age) * seconds_per_hour), photo, Request::Kind::read});
    }
  }
  std::ranges::stable_sort(accesses, {}, &Access::time);
  return accesses;
}

class Clients {
 public:
  Clients(VirtualVolume& pool, uint64_t photo_bytes) : pool_(pool), photo_bytes_(photo_bytes) {}

  Task<> send(Access access) {
    const Time sent = pool_.loop().now();
    Request request{.kind = access.kind,
                    .client = ClientId(access.kind == Request::Kind::write ? 0 : 1),
                    .offset = {access.photo * photo_bytes_},
                    .length = photo_bytes_,
                    .data = Buffer::hollow(photo_bytes_)};
    ++in_flight;
    const Error error = co_await pool_.volume().perform(request);
    --in_flight;
    errors += failed(error);
    slow_reads += access.kind == Request::Kind::read && pool_.loop().now() - sent > kWaitedForSpinUp;
  }

  size_t in_flight = 0;
  size_t errors = 0;
  size_t slow_reads = 0;

 private:
  VirtualVolume& pool_;
  uint64_t photo_bytes_;
};

size_t disks_in_use(const VolumeStatus& status) {
  return std::ranges::count_if(status.disks, [](const DiskStatus& disk) { return disk.used_bytes > 0; });
}

Figures totals(const VolumeStatus& status) {
  Figures figures = {{"reads", static_cast<double>(status.reads.count)},
                     {"read_seconds", to_seconds(status.reads.latency)},
                     {"moves", static_cast<double>(status.moved_copies)},
                     {"seconds", to_seconds(status.uptime)}};
  for (const DiskStatus& disk : status.disks) {
    const EnergyUse& use = disk.energy;
    figures["spinning_seconds"] +=
        to_seconds(status.uptime) - use.seconds_at[static_cast<size_t>(Speed::standby)];
    figures["joules"] += use.joules;
    figures["spin_ups"] += static_cast<double>(use.spin_ups);
  }
  return figures;
}

}  // namespace

Figures run_photos(const Config& config, uint64_t seed, double old_photo_load) {
  VirtualVolume pool(config, {}, false);
  const VolumeStatus empty = pool.admin().status();
  const size_t photos = empty.size_bytes / empty.extent_bytes;
  const size_t photos_per_disk = photos / empty.disks.size();
  const double seconds_per_hour = 3600 * static_cast<double>(photos_per_disk) / kPaperPhotosPerDisk;

  Clients clients(pool, empty.extent_bytes);
  double in_use_seconds = 0;  // summed over the disks, from when each is first seen to hold data
  Time counted = empty.uptime;
  size_t in_use = 0;
  const auto count_disks = [&] {
    in_use_seconds += static_cast<double>(in_use) * to_seconds(pool.loop().now() - counted);
    counted = pool.loop().now();
    in_use = disks_in_use(pool.admin().status());
  };
  for (const Access& access : schedule(photos, seconds_per_hour, seed, old_photo_load)) {
    pool.loop().run_until(empty.uptime + access.time);
    if (access.kind == Request::Kind::write && access.photo % divide_up(photos, kDiskCounts) == 0)
      count_disks();
    clients.send(access).detach();
  }
  while (clients.in_flight > 0) ensure(pool.loop().step(), "requests are answered");
  if (clients.errors > 0) throw std::runtime_error("requests failed");
  count_disks();

  Figures figures = totals(pool.admin().status());
  figures.insert({{"photos", static_cast<double>(photos)},
                  {"in_use_seconds", in_use_seconds},
                  {"slow_reads", static_cast<double>(clients.slow_reads)}});
  return figures;
}

}  // namespace lull
