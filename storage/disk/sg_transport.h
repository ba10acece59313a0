// Carries SCSI commands to a drive, and reads the sense data that comes back.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "storage/base/types.h"

namespace lull {

struct SgCommand {
  std::vector<uint8_t> cdb;
  uint8_t data_in_bytes = 0;
  Duration timeout = std::chrono::seconds(60);  // enough for a spin-up
};

struct SgReply {
  std::string problem;  // why the drive never answered; then the rest means nothing
  uint8_t status = 0;   // zero is GOOD
  std::vector<uint8_t> sense;
  std::vector<uint8_t> data;
  Duration took{};
};

class SgTransport {
 public:
  virtual ~SgTransport() = default;
  virtual SgReply send(const SgCommand& command) = 0;  // blocks, so never on the engine thread
};

class SgIoctl final : public SgTransport {
 public:
  explicit SgIoctl(int fd) : fd_(fd) {}
  SgReply send(const SgCommand& command) override;

 private:
  int fd_;
};

struct Sense {
  enum Key : uint8_t { none = 0, recovered = 1, not_ready = 2, illegal_request = 5, unit_attention = 6 };

  uint8_t key = none;
  uint8_t asc = 0;
  uint8_t ascq = 0;
  std::optional<uint8_t> ata_count;  // the COUNT register after an ATA command
};

// Fixed or descriptor format. No value for anything else, or if it is cut short.
std::optional<Sense> parse_sense(std::span<const uint8_t> bytes);

}  // namespace lull
