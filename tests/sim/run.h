// A run of many seeds, as the command line asks for it.
#pragma once

#include "tests/sim/scenario.h"

namespace lull::sim {

struct Run {
  uint64_t first = 1;
  uint64_t seeds = 2000;
  uint64_t crashes = 0;
  Options options;
  std::optional<bool> real_geometry;  // by default, for one seed in twenty
  std::string command;                // the program, with the flags that change what a seed does
  bool digests = false;
};

Run parse_run(int argc, char** argv);  // prints the usage and exits if the flags are wrong
void run_seeds(const Run& run);        // exits with kViolationStatus if a promise is broken

}  // namespace lull::sim
