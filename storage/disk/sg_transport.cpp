#include "storage/disk/sg_transport.h"

#include <fmt/format.h>
#include <scsi/sg.h>
#include <sys/ioctl.h>

#include <algorithm>

#include "storage/disk/descriptor.h"

namespace lull {
namespace {

std::optional<Sense> parse_fixed(std::span<const uint8_t> bytes) {
  if (bytes.size() < 14) return std::nullopt;
  Sense sense{.key = static_cast<uint8_t>(bytes[2] & 0x0f), .asc = bytes[12], .ascq = bytes[13]};
  const bool has_ata_registers = sense.asc == 0x00 && sense.ascq == 0x1d;
  if (has_ata_registers) sense.ata_count = bytes[6];
  return sense;
}

std::optional<Sense> parse_descriptors(std::span<const uint8_t> bytes) {
  constexpr uint8_t kAtaStatusReturn = 0x09;
  if (bytes.size() < 8) return std::nullopt;
  Sense sense{.key = static_cast<uint8_t>(bytes[1] & 0x0f), .asc = bytes[2], .ascq = bytes[3]};
  const size_t end = std::min(bytes.size(), size_t{8} + bytes[7]);
  for (size_t at = 8; at + 6 <= end; at += size_t{2} + bytes[at + 1]) {
    if (bytes[at] == kAtaStatusReturn) sense.ata_count = bytes[at + 5];
  }
  return sense;
}

}  // namespace

std::optional<Sense> parse_sense(std::span<const uint8_t> bytes) {
  if (bytes.empty()) return std::nullopt;
  switch (bytes[0] & 0x7f) {
    case 0x70:
    case 0x71: return parse_fixed(bytes);
    case 0x72:
    case 0x73: return parse_descriptors(bytes);
    default: return std::nullopt;
  }
}

SgReply SgIoctl::send(const SgCommand& command) {
  constexpr uint8_t kSenseBytes = 64;
  constexpr unsigned kHostTimedOut = 0x03;
  std::vector<uint8_t> cdb = command.cdb;
  SgReply reply;
  reply.sense.resize(kSenseBytes);
  reply.data.resize(command.data_in_bytes);

  sg_io_hdr_t header{};
  header.interface_id = 'S';
  header.cmdp = cdb.data();
  header.cmd_len = static_cast<uint8_t>(cdb.size());
  header.dxfer_direction = reply.data.empty() ? SG_DXFER_NONE : SG_DXFER_FROM_DEV;
  header.dxferp = reply.data.data();
  header.dxfer_len = command.data_in_bytes;
  header.sbp = reply.sense.data();
  header.mx_sb_len = kSenseBytes;
  header.timeout = static_cast<unsigned>(command.timeout / std::chrono::milliseconds(1));

  if (::ioctl(fd_, SG_IO, &header) != 0) {
    const int number = errno;
    return {.problem = fmt::format("SG_IO: {}{}", describe_errno(number),
                                   number == EPERM ? " (lull needs CAP_SYS_RAWIO)" : "")};
  }
  reply.took = std::chrono::milliseconds(header.duration);
  if (header.host_status == kHostTimedOut) return {.problem = "it timed out", .took = reply.took};
  // Some adapters flag an error of their own beside the drive's sense data, which says more.
  if (header.host_status != 0 && (header.status == 0 || header.sb_len_wr == 0))
    return {.problem = fmt::format("the adapter reports error {:#04x}", header.host_status),
            .took = reply.took};
  reply.status = header.status;
  reply.sense.resize(header.sb_len_wr);
  reply.data.resize(reply.data.size() - std::clamp<int>(header.resid, 0, command.data_in_bytes));
  return reply;
}

}  // namespace lull
