#include "tests/sim/run.h"

#include <fmt/format.h>
#include <getopt.h>

#include <cstdlib>

#include "policies/registry.h"
#include "tests/sim/world.h"

namespace lull::sim {
namespace {

constexpr const char* kUsage =
    "usage: lull_sim [--first SEED] [--seeds N] [--crashes N] [--layout NAME] [--dispatch NAME]\n"
    "                [--power NAME] [--geometry tiny|real] [--digests] [--verbose]\n"
    "       lull_sim_planted [BUG] [the same flags]\n"
    "Runs --seeds seeds (2000, or LULL_SIM_SEEDS), and more until there have been --crashes crashes.\n"
    "--digests prints a digest of each seed's disk operations; the last line always has one of them all.\n"
    "lull_sim_planted plants BUG. Without one it plants each in turn, and passes only if all are caught.\n";

const std::map<std::string, bool> kGeometries = {{"tiny", false}, {"real", true}};
constexpr auto kProgressEvery = std::chrono::seconds(10);

Run parse_flags(int argc, char** argv) {
  Run run{.command = argv[0]};
  if (const char* seeds = std::getenv("LULL_SIM_SEEDS")) run.seeds = std::stoull(seeds);
  const std::vector<option> known = {
      {"first", required_argument, nullptr, 'f'},    {"seeds", required_argument, nullptr, 's'},
      {"crashes", required_argument, nullptr, 'c'},  {"layout", required_argument, nullptr, 'l'},
      {"dispatch", required_argument, nullptr, 'd'}, {"power", required_argument, nullptr, 'p'},
      {"geometry", required_argument, nullptr, 'g'}, {"digests", no_argument, nullptr, 'D'},
      {"verbose", no_argument, nullptr, 'v'},        {}};
  int index = 0;
  for (int flag = 0; (flag = getopt_long(argc, argv, "", known.data(), &index)) != -1;) {
    switch (flag) {
      case 'f': run.first = std::stoull(optarg); continue;
      case 's': run.seeds = std::stoull(optarg); continue;
      case 'c': run.crashes = std::stoull(optarg); continue;
      case 'D': run.digests = true; continue;
      case 'v': set_verbose(true); continue;
      case 'l': run.options.layout = builtin_policies().layout(optarg, 0).name; break;
      case 'd': run.options.dispatch = builtin_policies().dispatch(optarg).name; break;
      case 'p': run.options.power = builtin_policies().power(optarg).name; break;
      case 'g': run.real_geometry = kGeometries.at(optarg); break;
      default: throw std::invalid_argument("unknown flag");
    }
    run.command += fmt::format(" --{} {}", known[static_cast<size_t>(index)].name, optarg);
  }
  return run;
}

}  // namespace

Run parse_run(int argc, char** argv) {
  try {
    return parse_flags(argc, argv);
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n{}", error.what(), kUsage);
    std::exit(2);
  }
}

void run_seeds(const Run& run) {
  using Clock = std::chrono::steady_clock;
  Clock::time_point reported = Clock::now();
  uint64_t crashes = 0;
  Digest digest;
  uint64_t seed = run.first;
  for (; seed < run.first + run.seeds || crashes < run.crashes; ++seed) {
    begin_seed(fmt::format("{} --first {} --seeds 1 --verbose", run.command, seed));
    Options options = run.options;
    options.real_geometry = run.real_geometry.value_or(seed % 20 == 0);
    const Outcome outcome = simulate(seed, builtin_policies(), options);
    crashes += outcome.crashes;
    digest.add({outcome.digest});
    if (run.digests) fmt::print("seed {}: {:016x}\n", seed, outcome.digest);
    if (Clock::now() - reported < kProgressEvery) continue;
    reported = Clock::now();
    fmt::print(stderr, "at seed {}, after {} crashes\n", seed, crashes);
  }
  fmt::print("seeds {} to {}: {} crashes, no promise broken, digest {:016x}\n", run.first, seed - 1, crashes,
             digest.value());
}

}  // namespace lull::sim
