#include "storage/disk/sg_control.h"

#include <fmt/format.h>

#include <fstream>

#include "storage/base/refuse.h"

namespace lull {
namespace {

class SgControl final : public PowerControl {
 public:
  SgControl(Host& host, SgDrive drive, IoCounters counters, std::function<void(const std::string&)> warn)
      : host_(host), drive_(std::move(drive)), counters_(std::move(counters)), warn_(std::move(warn)) {}

  bool supports(Speed speed) const override {
    return speed != Speed::low && (speed != Speed::parked || parks_);
  }
  bool wears() const override { return true; }
  bool woken_by_others() override { return counters_.moved_since_mark(); }

  Task<std::string> set_speed(Speed speed) override {
    SgDrive::Outcome outcome;
    bool still_active = false;
    const std::function<void()> work = [&] {
      outcome = drive_.set_speed(speed);
      if (outcome.problem.empty() && !serves_io(speed) && !warned_)
        still_active = drive_.state() == SgDrive::State::active;
    };
    co_await host_.run_blocking(work);

    if (outcome.rejected && speed == Speed::parked) parks_ = false;
    if (!outcome.problem.empty()) co_return outcome.problem;
    serves_io(speed) ? counters_.forget() : counters_.mark();
    if (still_active) {
      warned_ = true;
      warn_(
          fmt::format("the drive accepted `{}` but says that it is active; it may use more energy than lull "
                      "estimates",
                      name_of(speed)));
    }
    co_return "";
  }

  Task<bool> start_if_stopped() override {
    bool started = false;
    const std::function<void()> work = [&] { started = drive_.start_if_stopped(); };
    co_await host_.run_blocking(work);
    co_return started;
  }

 private:
  Host& host_;
  SgDrive drive_;
  IoCounters counters_;
  std::function<void(const std::string&)> warn_;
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
                                              std::function<void(const std::string&)> warn) {
  return std::make_shared<SgControl>(host, std::move(drive), std::move(counters), std::move(warn));
}

std::shared_ptr<PowerControl> open_sg_control(Host& host, const LocalDisk& disk, DriveProtocol protocol,
                                              std::function<void(const std::string&)> warn) {
  const std::filesystem::path folder = sysfs_folder(disk.fd);
  const auto chosen = choose_protocol(folder, protocol);
  if (!chosen) return nullptr;
  return make_sg_control(host, SgDrive(std::make_unique<DiskTransport>(disk), *chosen), IoCounters(folder),
                         std::move(warn));
}

}  // namespace lull
