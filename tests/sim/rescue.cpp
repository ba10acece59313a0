// An operator's worst day, played on copies of the drives: more of them are gone than the volume survives,
// and it is opened with --salvage and then with --accept-loss. Whatever is not listed as damaged must be
// right.
#include <fmt/format.h>

#include <algorithm>

#include "tests/sim/world.h"

namespace lull::sim {
namespace {

constexpr uint64_t kSectorsAtOnce = 256;

using Content = std::map<uint64_t, uint64_t>;  // the write that each readable sector holds

// A rebuild may give up the rest of a page that is lost in part.
bool is_in_whole_page(const Content& content, uint64_t sector) {
  constexpr uint64_t kSectors = kPageBytes / kSectorBytes;
  const uint64_t first = round_down(sector, kSectors);
  return std::distance(content.lower_bound(first), content.lower_bound(first + kSectors)) == kSectors;
}

class Rescue {
 public:
  Rescue(const World& world, uint64_t seed, const Drive* kept)
      : world_(world), random_(seed), drives_(world.scenario.drives), model_(world.model) {
    model_.crash(true);
    const double share_gone = random_.pick(std::array{0.3, 0.6});
    for (Drive& drive : drives_) {
      const bool is_kept = kept != nullptr && kept->settings.path == drive.settings.path;
      drive.faults = {.absent = !is_kept && (drive.faults != Faults() || random_.chance(share_gone))};
      trace(drive.settings.path + (drive.faults.absent ? " is gone" : " is left"));
    }
  }

  void run() {
    if (open(Way::salvage)) read_everything();
    end_life();
    if (random_.chance(0.3)) {
      open(Way::accept_loss, random_.between(1, 200));
      end_life();
    }
    if (!open(Way::accept_loss)) return;
    read_everything();
    const Content accepted = read_everything();
    stop();

    // A disk that comes back may show a split history, but must not change the volume.
    const bool are_back = random_.chance(0.5);
    for (Drive& drive : drives_) drive.faults.absent &= !are_back;
    if (!open(Way::plain)) {
      if (!are_back) violation("a start was refused after the loss had been accepted");
      return;
    }
    const Content later = read_everything();
    for (const auto& [sector, value] : accepted) {
      if (value == Model::kGarbage) continue;  // on a disk that was partly overwritten, and may be mended yet
      if (later.contains(sector) ? later.at(sector) != value : is_in_whole_page(accepted, sector))
        violation(
            fmt::format("the sector at {} has changed since the loss was accepted", sector * kSectorBytes));
    }
    stop();
  }

 private:
  enum class Way : uint8_t { salvage, accept_loss, plain };
  void trace(const std::string& text) const {
    if (is_verbose()) fmt::print("{:12.6f} rescue: {}\n", to_seconds(loop_.now()), text);
  }

  bool open(Way way, uint64_t steps_until_crash = UINT64_MAX) {
    trace(std::array{"salvage", "accept the loss", "start"}[static_cast<size_t>(way)]);
    life_ = std::make_shared<Life>(loop_, random_.next());
    life_->steps_left = steps_until_crash;
    life_->may_write = way != Way::salvage;
    for (Drive& drive : drives_) {
      drive.speed = Speed::high;
      drive.stuck = drive.changing = false;
    }
    VolumeSettings settings = world_.scenario.settings;
    settings.salvage = way == Way::salvage;
    settings.accept_loss = way == Way::accept_loss;
    const Environment environment{.loop = &loop_,
                                  .registry = &world_.registry,
                                  .seed = random_.next(),
                                  .on_event = [this](const Event& event) {
                                    trace(fmt::format("{} {}: {}", event.kind, event.disk, event.message));
                                  }};
    std::vector<FoundDisk> disks;
    for (Drive& drive : drives_) {
      if (std::ranges::count(world_.listed, drive.settings.path,
                             [](Drive* each) { return each->settings.path; }) > 0 ||
          label_of(drive))
        disks.push_back(connect(life_, drive));
    }
    try {
      volume_ = finish(loop_, Volume::open(environment, settings, std::move(disks)), "a start");
    } catch (const Refusal& refusal) {
      trace(fmt::format("refused: {}", refusal.what()));
    }
    return volume_ != nullptr;
  }

  void stop() {
    if (failed(finish(loop_, volume_->close(), "a stop"))) violation("a stop failed after a loss");
    volume_.reset();
    end_life();
  }

  void end_life() {
    life_->end();
    if (volume_) finish(loop_, volume_->close(), "a stop");
    volume_.reset();
    loop_.run_until(loop_.now() + std::chrono::seconds(3));
    for (Drive& drive : drives_) drive.platter.lose_power(random_);
  }

  Content read_everything() {
    Content content;
    for (uint64_t first = 0; first < model_.sectors();) {
      const Model::Range range = world_.windows.clip({first, kSectorsAtOnce});
      first += range.count;
      if (read(range, content)) continue;
      for (uint64_t sector = range.first; sector < first; ++sector) read({sector, 1}, content);
    }
    return content;
  }

  bool read(Model::Range range, Content& content) {
    Request request{.offset = world_.windows.offset_of(range.first), .length = range.count * kSectorBytes};
    if (request.offset.bytes + request.length > volume_->size_bytes())
      return false;  // an older table is smaller
    request.data = Buffer::allocate(request.length);
    const Error error = finish(loop_, volume_->perform(request), "a read");
    Ranges listed;
    for (const DamagedRange& damaged : Admin(*volume_).damage()) {
      if (damaged.state != DamagedRange::State::mended)
        listed.add({damaged.offset.bytes, damaged.offset.bytes + damaged.length});
    }
    if (failed(error) && !listed.overlaps({request.offset.bytes, request.offset.bytes + request.length}))
      violation(fmt::format("P9: a read at {} fails, but no damage is listed there", request.offset.bytes));
    if (failed(error)) return false;

    for (uint64_t i = 0; i < range.count; ++i) {
      const Bytes data = request.data.bytes().subspan(i * kSectorBytes, kSectorBytes);
      const uint64_t offset = request.offset.bytes + (i * kSectorBytes);
      content[range.first + i] = Model::value_of(data, range.first + i);
      if (!listed.overlaps({offset, offset + kSectorBytes}))
        model_.check_read({range.first + i, 1}, data, model_.now(), false);
    }
    return true;
  }

  const World& world_;
  Loop loop_;
  Random random_;
  std::deque<Drive> drives_;
  Model model_;
  std::shared_ptr<Life> life_;
  std::unique_ptr<Volume> volume_;
};

}  // namespace

// A disk that has dropped out looks current if all that knew of it are gone, so then one of those is kept.
void try_rescue(World& world, uint64_t seed) {
  if (world.may_lose_data || world.overwhelmed || std::ranges::any_of(world.scenario.drives, &Drive::has_rot))
    return;
  bool has_dropouts = false;
  const Drive* witness = nullptr;
  for (Drive& drive : world.scenario.drives) {
    const std::optional<Label> label = label_of(drive);
    const bool is_current = world.members.contains(&drive) && !world.harmed.contains(&drive);
    has_dropouts |= label && !is_current;
    if (label && label->holder && is_current) witness = &drive;
  }
  if (!has_dropouts || witness != nullptr) Rescue(world, seed, has_dropouts ? witness : nullptr).run();
}

}  // namespace lull::sim
