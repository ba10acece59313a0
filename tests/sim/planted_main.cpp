// The simulator on an engine with a planted bug, to show that it would catch one. A bug counts as caught only
// if the model of the promises finds it; tripping one of the engine's own assertions is not enough.
#include <fmt/format.h>
#include <getopt.h>
#include <sys/wait.h>
#include <unistd.h>

#include <map>

#include "storage/api/planted_bug.h"
#include "tests/sim/run.h"
#include "tests/sim/verdict.h"

namespace lull::sim {
namespace {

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
    {"skip-verify", PlantedBug::skip_verify},
    {"skip-record-verify", PlantedBug::skip_record_verify},
    {"patch-unverified", PlantedBug::patch_unverified},
    {"skip-sum-flush", PlantedBug::skip_sum_flush},
    {"read-missing", PlantedBug::read_missing},
    {"damage-for-torn", PlantedBug::damage_for_torn},
    {"skip-logged-mark", PlantedBug::skip_logged_mark},
    {"skip-line-verify", PlantedBug::skip_line_verify},
    {"cache-overtaken-read", PlantedBug::cache_overtaken_read},
    {"trust-saved-cache", PlantedBug::trust_saved_cache},
    {"hide-accepted-loss", PlantedBug::hide_accepted_loss},
    {"skip-undo", PlantedBug::skip_undo},
    {"write-before-undo", PlantedBug::write_before_undo},
    {"trust-torn-row", PlantedBug::trust_torn_row},
    {"read-torn-row", PlantedBug::read_torn_row},
    {"skip-erasure", PlantedBug::skip_erasure},
    {"replace-unflushed", PlantedBug::replace_unflushed},
};

bool catches(Run run, const std::string& name, PlantedBug bug) {
  fmt::print("planting {}\n", name);
  std::fflush(stdout);
  // It shows only on a host that no commit flushes, which is too rare among all layouts and policies.
  if (bug == PlantedBug::reuse_log_early && run.options.layout.empty() && run.options.power.empty()) {
    run.options.layout = "stripe";
    run.options.power = "logstore";
  }
  // It shows only when a write is in the logs of all its copies.
  if (bug == PlantedBug::damage_for_torn && run.options.layout.empty()) run.options.layout = "rotate";
  if (bug >= PlantedBug::skip_undo && run.options.layout.empty()) run.options.layout = "parity";
  const pid_t child = fork();
  if (child == 0) {
    planted_bug = bug;
    run.command += " " + name;
    run_seeds(run);
    std::fflush(stdout);
    std::_Exit(0);
  }
  int status = 0;
  return waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == kViolationStatus;
}

}  // namespace
}  // namespace lull::sim

int main(int argc, char** argv) {
  using namespace lull::sim;
  const Run run = parse_run(argc, argv);
  const std::string only = optind < argc ? argv[optind] : "";
  if (!only.empty() && !kBugs.contains(only)) {
    fmt::print(stderr, "there is no bug named {}\n", only);
    return 2;
  }
  int missed = 0;
  for (const auto& [name, bug] : kBugs) {
    if ((!only.empty() && name != only) || catches(run, name, bug)) continue;
    fmt::print("{} was not caught\n", name);
    ++missed;
  }
  return missed == 0 ? 0 : 1;
}
