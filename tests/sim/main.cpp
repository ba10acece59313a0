// The crash simulator: the real engine in virtual time, on disks that lose power and fail.
#include "tests/sim/run.h"

int main(int argc, char** argv) { lull::sim::run_seeds(lull::sim::parse_run(argc, argv)); }
