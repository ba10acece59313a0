#include "storage/disk/sg_drive.h"

#include <fmt/format.h>

#include "storage/base/error.h"

namespace lull {
namespace {

SgCommand start_stop_unit(uint8_t modifier, uint8_t condition, bool start) {
  return {.cdb = {0x1b, 0, 0, modifier, static_cast<uint8_t>(condition << 4 | (start ? 1 : 0)), 0}};
}
SgCommand scsi_start() { return start_stop_unit(0, 0, true); }
SgCommand scsi_stop() { return start_stop_unit(0, 0, false); }
SgCommand scsi_standby_condition() { return start_stop_unit(0, 3, false); }
SgCommand scsi_idle_c_condition() { return start_stop_unit(2, 2, false); }
SgCommand test_unit_ready() { return {.cdb = {0, 0, 0, 0, 0, 0}}; }
SgCommand request_sense() { return {.cdb = {0x03, 0, 0, 0, 18, 0}, .data_in_bytes = 18}; }

struct AtaRegisters {
  uint8_t command = 0;
  uint8_t features = 0;
  uint8_t count = 0;
  uint8_t lba = 0;
  bool read_back = false;  // CK_COND: the registers return as sense data
};

// ATA PASS-THROUGH(16), without data.
SgCommand ata(AtaRegisters in) {
  const uint8_t flags = in.read_back ? 0x20 : 0;
  return {
      .cdb = {0x85, 0x06, flags, 0, in.features, 0, in.count, 0, in.lba, 0, 0, 0, 0, 0x40, in.command, 0}};
}
SgCommand ata_standby_immediate() { return ata({.command = 0xe0}); }
SgCommand ata_go_to_idle_c() { return ata({.command = 0xef, .features = 0x4a, .count = 0x83, .lba = 1}); }
SgCommand ata_check_power_mode() { return ata({.command = 0xe5, .read_back = true}); }

// "Not ready: initializing command required", or still spinning up from one.
bool needs_start(const Sense& sense) {
  return sense.asc == 0x04 && (sense.ascq == 0x02 || sense.ascq == 0x01);
}

}  // namespace

SgDrive::Outcome SgDrive::set_speed(Speed speed) {
  ensure(speed != Speed::low, "no real drive is asked for the low speed");
  if (speed == Speed::high) return order("start", scsi_start());  // libata translates it
  if (protocol_ == Protocol::ata) {
    return speed == Speed::parked ? order("ATA Idle_C", ata_go_to_idle_c())
                                  : order("ATA standby", ata_standby_immediate());
  }
  return speed == Speed::parked ? order("SCSI Idle_C", scsi_idle_c_condition()) : scsi_standby();
}

SgDrive::Outcome SgDrive::scsi_standby() {
  if (!only_stops_) {
    Outcome outcome = order("SCSI standby", scsi_standby_condition());
    if (!outcome.problem.empty() && !outcome.rejected) return outcome;
    // Some USB bridges accept a power condition and do nothing.
    if (!outcome.rejected && scsi_state() != State::active) return outcome;
    only_stops_ = true;
  }
  return order("stop", scsi_stop());
}

SgDrive::State SgDrive::state() { return protocol_ == Protocol::ata ? ata_state() : scsi_state(); }

SgDrive::State SgDrive::scsi_state() {
  const SgReply reply = send(request_sense());
  const auto sense = parse_sense(reply.status == 0 ? reply.data : reply.sense);
  if (!sense) return State::unknown;
  if (needs_start(*sense)) return State::stopped;
  if (reply.status != 0) return State::unknown;
  if (sense->asc != 0x5e) return State::active;
  switch (sense->ascq) {
    case 0x02:  // each by timer, then by command
    case 0x04:
    case 0x09:
    case 0x0a: return State::standby;
    case 0x07:
    case 0x08: return State::parked;
    case 0x01:  // Idle_A and Idle_B, at full speed
    case 0x03:
    case 0x05:
    case 0x06: return State::active;
    default: return State::unknown;
  }
}

SgDrive::State SgDrive::ata_state() {
  const auto sense = parse_sense(send(ata_check_power_mode()).sense);
  if (!sense || !sense->ata_count || sense->key > Sense::recovered) return State::unknown;
  switch (*sense->ata_count) {
    case 0x00:
    case 0x01: return State::standby;
    case 0x83: return State::parked;
    case 0x80:  // idle, Idle_A and Idle_B, at full speed
    case 0x81:
    case 0x82:
    case 0xff: return State::active;
    default: return State::unknown;
  }
}

// A drive that says it has been reset may have lost its cache, so what failed is not to be tried again.
SgDrive::Start SgDrive::start_if_stopped() {
  auto sense = parse_sense(transport_->send(test_unit_ready()).sense);
  const bool has_news = sense && sense->key == Sense::unit_attention;
  const bool was_reset = has_news && sense->asc == 0x29;
  if (has_news) sense = parse_sense(send(test_unit_ready()).sense);
  if (!sense || sense->key != Sense::not_ready || !needs_start(*sense)) return {};
  const Outcome outcome = set_speed(Speed::high);
  return {.try_again = outcome.problem.empty() && !was_reset, .outcome = outcome};
}

// After a reset, a drive answers a command or two with news of it instead of running them. Such news
// comes at once. If it comes late, the command did run, and hung until the kernel reset the drive.
SgReply SgDrive::send(const SgCommand& command) {
  constexpr int kAttempts = 4;
  constexpr Duration kAtOnce = std::chrono::seconds(1);
  for (int attempt = 1;; ++attempt) {
    SgReply reply = transport_->send(command);
    const auto sense = parse_sense(reply.sense);
    if (!sense || sense->key != Sense::unit_attention || attempt == kAttempts || reply.took > kAtOnce)
      return reply;
  }
}

SgDrive::Outcome SgDrive::order(const char* name, const SgCommand& command) {
  const SgReply reply = send(command);
  Outcome outcome = judge(name, reply);
  outcome.took = reply.took;
  return outcome;
}

SgDrive::Outcome SgDrive::judge(const char* name, const SgReply& reply) {
  constexpr uint8_t kAborted = 0x0b;
  if (!reply.problem.empty()) return {fmt::format("the {} command failed: {}", name, reply.problem)};
  if (reply.status == 0) return {};
  const auto sense = parse_sense(reply.sense);
  if (!sense) return {fmt::format("the {} command failed with SCSI status {:#04x}", name, reply.status)};
  if (sense->key == Sense::recovered) return {};
  // An ATA drive aborts a command that it does not know.
  const bool rejected = sense->key == Sense::illegal_request || (sense->key == kAborted && sense->asc == 0);
  return {fmt::format("the drive {} the {} command (sense key {:x}, code {:02x}/{:02x})",
                      rejected ? "does not support" : "refused", name, sense->key, sense->asc, sense->ascq),
          rejected};
}

}  // namespace lull
