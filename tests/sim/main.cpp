// The crash simulator: the real engine in virtual time, on disks that lose power and fail.
#include <getopt.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>

#include "policies/registry.h"
#include "tests/sim/world.h"

namespace lull::sim {
namespace {

constexpr const char* kUsage =
    "usage: lull_sim [--first SEED] [--seeds N] [--crashes N] [--layout NAME] [--dispatch NAME]\n"
    "                [--power NAME] [--plant BUG] [--bite] [--digests] [--verbose]\n"
    "Runs --seeds seeds (2000, or LULL_SIM_SEEDS), and more until there have been --crashes crashes.\n"
    "--bite plants each bug in turn, and passes only if those seeds catch them all.\n"
    "--digests prints a digest of each seed's disk operations; the last line always has one of them all.\n";

const std::map<std::string, PlantedBug> kBugs = {
    {"skip-flush", PlantedBug::skip_flush},
    {"skip-intent", PlantedBug::skip_intent},
    {"skip-zero-fill", PlantedBug::skip_zero_fill},
    {"skip-stale-mark", PlantedBug::skip_stale_mark},
    {"answer-before-commit", PlantedBug::answer_before_commit},
    {"retire-early", PlantedBug::retire_early},
    {"resurrect-record", PlantedBug::resurrect_record},
    {"reuse-log-early", PlantedBug::reuse_log_early},
    {"share-log-host", PlantedBug::share_log_host},
};

struct Run {
  uint64_t first = 1;
  uint64_t seeds = 2000;
  uint64_t crashes = 0;
  Options options;
  std::string flags;  // those that change what a seed does
  bool bite = false;
  bool digests = false;
};

void run_seeds(const Run& run) {
  uint64_t crashes = 0;
  Digest digest;
  uint64_t seed = run.first;
  for (; seed < run.first + run.seeds || crashes < run.crashes; ++seed) {
    begin_seed(fmt::format("lull_sim --first {} --seeds 1{} --verbose", seed, run.flags));
    const Outcome outcome = simulate(seed, builtin_policies(), run.options);
    crashes += outcome.crashes;
    digest.add({outcome.digest});
    if (run.digests) fmt::print("seed {}: {:016x}\n", seed, outcome.digest);
  }
  fmt::print("seeds {} to {}: {} crashes, no promise broken, digest {:016x}\n", run.first, seed - 1, crashes,
             digest.value());
}

bool catches(Run run, const std::string& name, PlantedBug bug) {
  fmt::print("planting {}\n", name);
  std::fflush(stdout);
  const pid_t child = fork();
  if (child == 0) {
    run.options.bug = bug;
    run.flags += " --plant " + name;
    run_seeds(run);
    std::fflush(stdout);
    std::_Exit(0);
  }
  int status = 0;
  return waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == kViolationStatus;
}

Run parse(int argc, char** argv) {
  Run run;
  if (const char* seeds = std::getenv("LULL_SIM_SEEDS")) run.seeds = std::stoull(seeds);
  const std::array<option, 11> known = {{{"first", required_argument, nullptr, 'f'},
                                         {"seeds", required_argument, nullptr, 's'},
                                         {"crashes", required_argument, nullptr, 'c'},
                                         {"layout", required_argument, nullptr, 'l'},
                                         {"dispatch", required_argument, nullptr, 'd'},
                                         {"power", required_argument, nullptr, 'p'},
                                         {"plant", required_argument, nullptr, 'g'},
                                         {"bite", no_argument, nullptr, 'b'},
                                         {"digests", no_argument, nullptr, 'D'},
                                         {"verbose", no_argument, nullptr, 'v'},
                                         {}}};
  int index = 0;
  for (int flag = 0; (flag = getopt_long(argc, argv, "", known.data(), &index)) != -1;) {
    switch (flag) {
      case 'f': run.first = std::stoull(optarg); continue;
      case 's': run.seeds = std::stoull(optarg); continue;
      case 'c': run.crashes = std::stoull(optarg); continue;
      case 'b': run.bite = true; continue;
      case 'D': run.digests = true; continue;
      case 'v': set_verbose(true); continue;
      case 'l': run.options.layout = optarg; break;
      case 'd': run.options.dispatch = optarg; break;
      case 'p': run.options.power = optarg; break;
      case 'g': run.options.bug = kBugs.at(optarg); break;
      default: throw std::invalid_argument("unknown flag");
    }
    run.flags += fmt::format(" --{} {}", known[static_cast<size_t>(index)].name, optarg);
  }
  return run;
}

}  // namespace
}  // namespace lull::sim

int main(int argc, char** argv) {
  using namespace lull::sim;
  try {
    const Run run = parse(argc, argv);
    if (!run.bite) run_seeds(run);
    int missed = 0;
    for (const auto& [name, bug] : kBugs) {
      if (!run.bite || catches(run, name, bug)) continue;
      fmt::print("{} was not caught\n", name);
      ++missed;
    }
    return missed == 0 ? 0 : 1;
  } catch (const std::logic_error& error) {
    fmt::print(stderr, "{}\n{}", error.what(), kUsage);
    return 2;
  }
}
