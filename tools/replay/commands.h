// `lull replay` and `lull compare`. Results go to stdout and progress to stderr; a bad config or trace is
// thrown as a Refusal.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace lull {

struct PlayOptions {
  double speed = 1;    // divides the gaps between requests
  size_t depth = 128;  // requests in flight at most
  // If not zero, in place of `depth`: clients do not wait for each other, and each has this many in flight.
  size_t client_depth = 0;
};

struct ReplayCommand {
  std::string trace;                 // "-" for stdin
  std::vector<std::string> configs;  // `lull replay` takes one
  PlayOptions play;
  bool json = false;
  std::string html;  // the file to write a report to; empty for none
};

void run_replay(const ReplayCommand& command);
void run_compare(const ReplayCommand& command);

}  // namespace lull
