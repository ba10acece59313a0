// Writes text to a pipe, a terminal or a file from a thread of its own, so that no caller ever waits for it.
// Text that does not fit in the spool, or that cannot be written, is lost. Any thread.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "storage/base/types.h"
#include "storage/disk/descriptor.h"

namespace lull {

class Spool {
 public:
  // The functions are called on any thread, perhaps after the spool has gone, and must not use it.
  struct Options {
    size_t limit_bytes = kMiB;
    // If set, the spool goes on after a loss, with this text in the place of that many lost ones.
    std::function<std::string(uint64_t lost)> describe_gap;
    // Otherwise the first loss ends it. This hears why, once.
    std::function<void(const std::string& why)> on_end;
  };

  // Throws a Refusal if it gets no thread.
  Spool(Descriptor file, Options options);
  Spool(const Spool&) = delete;
  Spool& operator=(const Spool&) = delete;
  ~Spool();  // does not wait for the file, so call `drain` first

  void add(std::string text);
  uint64_t lost() const;  // texts, in all

  // Blocks until all is written, or until the file has taken nothing for `patience`. False in that case.
  bool drain(Duration patience);

 private:
  struct State;

  std::shared_ptr<State> state_;  // shared with the thread, which may be stuck in a write for good
  std::thread thread_;
};

}  // namespace lull
