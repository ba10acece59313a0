// A drive's power commands, and what to do when it rejects them. Every call blocks, and waits for one start
// of the drive at most.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "storage/disk/model.h"
#include "storage/disk/sg_transport.h"

namespace lull {

class SgDrive {
 public:
  enum class Protocol : uint8_t { scsi, ata };
  enum class State : uint8_t { unknown, active, parked, standby, stopped };

  struct Outcome {
    std::string problem;    // why the speed did not change
    bool rejected = false;  // the drive does not know the command, so asking again is useless
    Duration took{};
  };

  struct Start {
    bool try_again = false;  // it had been stopped, and so did not run what failed; now it is running
    Outcome outcome;         // of the start, if it needed one
  };

  SgDrive(std::unique_ptr<SgTransport> transport, Protocol protocol)
      : transport_(std::move(transport)), protocol_(protocol) {}

  Outcome set_speed(Speed speed);  // not `low`
  State state();                   // does not wake the drive
  Start start_if_stopped();

 private:
  SgReply send(const SgCommand& command);
  Outcome order(const char* name, const SgCommand& command);
  static Outcome judge(const char* name, const SgReply& reply);
  Outcome scsi_standby();
  State scsi_state();
  State ata_state();

  std::unique_ptr<SgTransport> transport_;
  Protocol protocol_;
  bool only_stops_ = false;  // it has rejected or ignored the standby power condition
};

}  // namespace lull
