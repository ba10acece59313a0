// Started by `tools/bench pool-migration` and `tools/bench pool-exchange`. Prints one JSON object.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdio>

#include "policies/registry.h"
#include "tools/benchmarks/pool_driver/runs.h"

int main(int argc, char** argv) {
  const std::vector<std::string> args(argv + 1, argv + argc);
  const bool migration = args.size() == 3 && args[0] == "migration";
  if (!migration && !(args.size() == 4 && args[0] == "photos")) {
    fmt::print(stderr,
               "usage: lull_pool_driver migration CONFIG AWAKE | photos CONFIG SEED OLD_PHOTO_LOAD\n");
    return 2;
  }
  try {
    const lull::Config config = lull::load_config(args[1], lull::builtin_policies(), lull::ConfigUse::replay);
    const lull::Figures figures = migration
                                      ? lull::run_migration(config, std::stoul(args[2]))
                                      : lull::run_photos(config, std::stoull(args[2]), std::stod(args[3]));
    std::vector<std::string> fields;
    for (const auto& [name, value] : figures) fields.push_back(fmt::format("\"{}\": {}", name, value));
    fmt::print("{{{}}}\n", fmt::join(fields, ", "));
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n", error.what());
    return 1;
  }
}
