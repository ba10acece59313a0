// Started by `tools/bench`, for runs that need more than a trace. Prints one JSON object.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdio>

#include "policies/registry.h"
#include "tools/benchmarks/driver/runs.h"

int main(int argc, char** argv) {
  const std::vector<std::string> args(argv + 1, argv + argc);
  const std::map<std::string, size_t> counts{
      {"migration", 3}, {"photos", 4}, {"rebuild", 3}, {"fill", 2}, {"first-pass", 4}};
  if (args.empty() || !counts.contains(args[0]) || counts.at(args[0]) != args.size()) {
    fmt::print(stderr,
               "usage: lull_driver migration CONFIG AWAKE | photos CONFIG SEED OLD_PHOTO_LOAD | rebuild "
               "CONFIG DISK | fill CONFIG | first-pass CONFIG LENGTH DEPTH\n");
    return 2;
  }
  try {
    const lull::Config config = lull::load_config(args[1], lull::builtin_policies(), lull::ConfigUse::replay);
    lull::Figures figures;
    if (args[0] == "migration") figures = lull::run_migration(config, std::stoul(args[2]));
    if (args[0] == "photos") figures = lull::run_photos(config, std::stoull(args[2]), std::stod(args[3]));
    if (args[0] == "rebuild") figures = lull::run_rebuild(config, args[2]);
    if (args[0] == "fill") figures = lull::run_fill(config);
    if (args[0] == "first-pass")
      figures = lull::run_first_pass(config, std::stoull(args[2]), std::stoul(args[3]));
    std::vector<std::string> fields;
    for (const auto& [name, value] : figures) fields.push_back(fmt::format("\"{}\": {}", name, value));
    fmt::print("{{{}}}\n", fmt::join(fields, ", "));
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n", error.what());
    return 1;
  }
}
