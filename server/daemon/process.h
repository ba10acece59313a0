// The daemon as a process: its limits, its signals and its service manager.
#pragma once

#include <initializer_list>
#include <string_view>

#include "storage/base/sync.h"
#include "storage/disk/descriptor.h"
#include "storage/disk/host.h"

namespace lull {

// Allows all the descriptors that the system does, and makes failed writes errors instead of signals.
void prepare_process();

// Such as "READY=1". Does nothing unless systemd has asked for it.
void notify_service_manager(std::string_view state);

// Blocks the signals, and gives a signalfd for them. Call it before any other thread starts.
Descriptor take_signals(std::initializer_list<int> numbers);

// SIGTERM and SIGINT. Make it before any other thread starts. A later signal ends the process at once,
// which to the volume is a crash that it recovers from.
class StopSignal {
 public:
  explicit StopSignal(Host& host);

  Task<> wait();
  bool received() const { return received_at_ != kNever; }

 private:
  void on_signal();

  Loop& loop_;
  Descriptor signals_;
  std::unique_ptr<Watch> watch_;
  Signal received_;
  Time received_at_ = kNever;
};

}  // namespace lull
