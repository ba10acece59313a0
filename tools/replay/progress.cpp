#include "tools/replay/progress.h"

#include <fmt/format.h>
#include <unistd.h>

#include <iostream>

namespace lull {
namespace {

constexpr const char* kEraseLine = "\r\033[K";

}  // namespace

Progress::Progress(std::string doing, size_t total)
    : doing_(std::move(doing)), total_(total), on_terminal_(isatty(STDERR_FILENO) != 0) {
  show(0);
}

Progress::~Progress() {
  if (on_terminal_) std::cerr << kEraseLine;
}

void Progress::show(size_t requests) {
  const auto now = std::chrono::steady_clock::now();
  if (!on_terminal_ || now < next_) return;
  next_ = now + std::chrono::milliseconds(100);
  const std::string share = total_ == 0 ? "" : fmt::format(" ({}%)", 100 * requests / total_);
  std::cerr << fmt::format("{}{}: {} requests{}", kEraseLine, doing_, requests, share);
}

}  // namespace lull
