// Replays as text, JSON and HTML. Each ends with a newline.
#pragma once

#include <span>

#include "tools/replay/replay.h"

namespace lull {

// A replay's figures: the differences between its first and last status.
struct DiskFigures {
  std::string name;
  EnergyUse energy;
  DiskLoad load;
};

struct Figures {
  std::vector<DiskFigures> disks;
  DiskFigures total;
};

Figures figures_of(const ReplayResult& result);
EnergyUse operator-(EnergyUse later, const EnergyUse& earlier);

using Rows = std::vector<std::vector<std::string>>;  // the headings first
Rows comparison_rows(std::span<const ReplayResult> results);
std::string describe_replay(const ReplayCommand& command, const Trace& trace);

std::string replay_text(const ReplayResult& result);
std::string comparison_text(std::span<const ReplayResult> results);

std::string replay_json(const ReplayResult& result);
std::string comparison_json(std::span<const ReplayResult> results);

std::string html_report(const std::string& description, std::span<const ReplayResult> results);

}  // namespace lull
