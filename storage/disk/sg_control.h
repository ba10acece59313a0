// Stops and starts a real drive with SCSI or ATA commands.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "storage/disk/io_counters.h"
#include "storage/disk/open_disk.h"
#include "storage/disk/power_control.h"
#include "storage/disk/sg_drive.h"

namespace lull {

enum class DriveProtocol : uint8_t { detect, scsi, ata };

// Sends the disk nothing. `detect` gives null for all but a whole, rotating SCSI or ATA disk; the others
// throw a Refusal for what is not a whole disk of the kernel's SCSI layer. The control keeps `disk` open,
// and the host outlives it. `warn` is for a drive that does not do as it said.
std::shared_ptr<PowerControl> open_sg_control(Host& host, const LocalDisk& disk, DriveProtocol protocol,
                                              std::function<void(const std::string&)> warn);

// Asks in a way that wakes no drive. False if it does not say, or is not one that `protocol` can control.
Task<bool> is_drive_asleep(Host& host, const LocalDisk& disk, DriveProtocol protocol);

// The parts of open_sg_control. The first takes a device's folder in sysfs, and gives no value for "no
// control". While the drive sleeps, the second asks it every `ask_every` whether it still does.
std::optional<SgDrive::Protocol> choose_protocol(const std::filesystem::path& sysfs_folder,
                                                 DriveProtocol protocol);
std::shared_ptr<PowerControl> make_sg_control(Host& host, SgDrive drive, IoCounters counters,
                                              std::function<void(const std::string&)> warn,
                                              Duration ask_every = std::chrono::minutes(1));

}  // namespace lull
