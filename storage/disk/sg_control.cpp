#include "storage/disk/sg_control.h"

#include <fmt/format.h>

#include <fstream>

#include "storage/base/refuse.h"
#include "storage/disk/lane.h"

namespace lull {
namespace {

// A call keeps the control alive, and the next waits for it, so a caller may give up on one that hangs.
class SgControl final : public PowerControl, public std::enable_shared_from_this<SgControl> {
 public:
  SgControl(Host& host, SgDrive drive, IoCounters counters, std::function<void(const std::string&)> warn,
            Duration ask_every)
      : loop_(host.loop()),
        lane_(host, 1),
        drive_(std::move(drive)),
        counters_(std::move(counters)),
        warn_(std::move(warn)),
        ask_every_(ask_every) {}

  bool supports(Speed speed) const override {
    return speed != Speed::low && (speed != Speed::parked || parks_);
  }
  bool woken_by_others() override {
    if (loop_.now() >= next_question_) ask_whether_started().detach();
    return found_started_ || counters_.moved_since_mark();
  }

  Task<std::string> set_speed(Speed speed) override {
    const auto self = shared_from_this();
    SgDrive::Outcome outcome;
    SgDrive::State state = SgDrive::State::unknown;
    ++orders_;
    found_started_ = false;
    next_question_ = kNever;
    const bool verifies = !serves_io(speed) && !warned_;
    const std::function<void()> work = [&] {
      outcome = drive_.set_speed(speed);
      if (outcome.problem.empty() && verifies) state = drive_.state();
    };
    co_await lane_.run(work);

    if (speed == Speed::high) note_start(outcome);
    if (outcome.rejected && speed == Speed::parked) parks_ = false;
    if (!outcome.problem.empty()) co_return outcome.problem;
    serves_io(speed) ? counters_.forget() : counters_.mark();
    // Only a drive that has just said that it sleeps is believed when it says otherwise.
    if (state != SgDrive::State::unknown && state != SgDrive::State::active)
      next_question_ = loop_.now() + ask_every_;
    if (state == SgDrive::State::active) {
      warned_ = true;
      warn_(
          fmt::format("the drive accepted `{}` but says that it is active; it may use more energy than lull "
                      "estimates",
                      name_of(speed)));
    }
    co_return "";
  }

  Task<bool> start_if_stopped() override {
    if (loop_.now() < rest_until_) co_return false;
    const auto self = shared_from_this();
    SgDrive::Start start;
    const std::function<void()> work = [&] { start = drive_.start_if_stopped(); };
    co_await lane_.run(work);
    note_start(start.outcome);
    if (!start.outcome.problem.empty())
      warn_("it was found stopped, and did not start: " + start.outcome.problem);
    co_return start.try_again;
  }

 private:
  // A start that moves no data, as for a SMART query, leaves no trace in the kernel's counters.
  Task<> ask_whether_started() {
    const auto self = shared_from_this();
    const uint64_t order = orders_;
    next_question_ = kNever;
    SgDrive::State state = SgDrive::State::unknown;
    const std::function<void()> work = [&] { state = drive_.state(); };
    co_await lane_.run(work);
    if (order != orders_) co_return;
    found_started_ = state == SgDrive::State::active;
    if (!found_started_) next_question_ = loop_.now() + ask_every_;
  }

  // Operations that fail because a start has failed must not each wait for another. The longer it took, the
  // longer the drive is left alone.
  void note_start(const SgDrive::Outcome& outcome) {
    rest_until_ = outcome.problem.empty() ? Time() : loop_.now() + outcome.took;
  }

  Loop& loop_;
  Lane lane_;
  SgDrive drive_;
  IoCounters counters_;
  std::function<void(const std::string&)> warn_;
  Duration ask_every_;
  Time next_question_ = kNever;
  uint64_t orders_ = 0;
  bool found_started_ = false;
  Time rest_until_{};
  bool parks_ = true;
  bool warned_ = false;
};

// Shares the disk's descriptor: closing a writable one of its own would make udev read the disk.
class DiskTransport final : public SgTransport {
 public:
  explicit DiskTransport(const LocalDisk& disk) : keep_open_(disk.disk), ioctl_(disk.fd) {}
  SgReply send(const SgCommand& command) override { return ioctl_.send(command); }

 private:
  std::shared_ptr<Disk> keep_open_;
  SgIoctl ioctl_;
};

std::string first_word(const std::filesystem::path& path) {
  std::string word;
  std::ifstream(path) >> word;
  return word;
}

bool exists_in_sysfs(const std::filesystem::path& path) {
  std::error_code ignored;
  return std::filesystem::exists(path, ignored);
}

}  // namespace

std::optional<SgDrive::Protocol> choose_protocol(const std::filesystem::path& sysfs_folder,
                                                 DriveProtocol protocol) {
  // A partition has no `device`, and it would be wrong to stop the drive under its neighbours.
  const std::filesystem::path device = sysfs_folder / "device";
  const bool scsi_disk = !sysfs_folder.empty() && exists_in_sysfs(device / "scsi_disk");
  if (protocol == DriveProtocol::detect) {
    if (!scsi_disk || first_word(sysfs_folder / "queue/rotational") != "1") return std::nullopt;
    return first_word(device / "vendor") == "ATA" ? SgDrive::Protocol::ata : SgDrive::Protocol::scsi;
  }
  if (!scsi_disk) {
    refuse_input(R"(power_control "{}" needs a whole SCSI, SAS, SATA or USB disk, such as /dev/sdb; )"
                 R"(use "auto", "none" or your own commands for this one)",
                 protocol == DriveProtocol::ata ? "ata" : "scsi");
  }
  return protocol == DriveProtocol::ata ? SgDrive::Protocol::ata : SgDrive::Protocol::scsi;
}

std::shared_ptr<PowerControl> make_sg_control(Host& host, SgDrive drive, IoCounters counters,
                                              std::function<void(const std::string&)> warn,
                                              Duration ask_every) {
  return std::make_shared<SgControl>(host, std::move(drive), std::move(counters), std::move(warn), ask_every);
}

std::shared_ptr<PowerControl> open_sg_control(Host& host, const LocalDisk& disk, DriveProtocol protocol,
                                              std::function<void(const std::string&)> warn) {
  const std::filesystem::path folder = sysfs_folder(disk.fd);
  const auto chosen = choose_protocol(folder, protocol);
  if (!chosen) return nullptr;
  return make_sg_control(host, SgDrive(std::make_unique<DiskTransport>(disk), *chosen), IoCounters(folder),
                         std::move(warn));
}

Task<bool> is_drive_asleep(Host& host, const LocalDisk& disk, DriveProtocol protocol) {
  const auto chosen = choose_protocol(sysfs_folder(disk.fd), protocol);
  if (!chosen) co_return false;
  SgDrive drive(std::make_unique<DiskTransport>(disk), *chosen);
  SgDrive::State state = SgDrive::State::unknown;
  const std::function<void()> work = [&] { state = drive.state(); };
  co_await host.run_blocking(work);
  co_return state != SgDrive::State::active&& state != SgDrive::State::unknown;
}

}  // namespace lull
