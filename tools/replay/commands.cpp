#include "tools/replay/commands.h"

#include <fmt/format.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <iostream>
#include <system_error>

#include "policies/registry.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "tools/replay/memory_guard.h"
#include "tools/replay/progress.h"
#include "tools/replay/report/report.h"

namespace lull {
namespace {

namespace fs = std::filesystem;

Refusal cannot_write(Refusal::Kind kind, const std::string& file, int error) {
  return {kind, "cannot write the report " + file + ": " + std::generic_category().message(error)};
}

// A disk, or an image of one: no text has a zero byte.
bool holds_binary_data(const std::string& file) {
  std::error_code ignored;
  if (!fs::is_regular_file(file, ignored)) return fs::is_block_file(file, ignored);
  std::string start(kPageBytes, ' ');
  std::ifstream(file, std::ios::binary).read(start.data(), std::ssize(start));
  return start.find('\0') != std::string::npos;
}

// Before the replays, which may take minutes.
void check_report_file(const ReplayCommand& command) {
  const std::string& file = command.html;
  std::error_code ignored;
  std::vector<std::string> inputs = command.configs;
  inputs.push_back(command.trace);
  for (const std::string& input : inputs) {
    if (fs::equivalent(file, input, ignored)) {
      refuse_input("the report would overwrite {}; give --html another file", input);
    }
  }
  if (holds_binary_data(file))
    refuse_input("the report would overwrite {}, which is not a text file; give --html another file", file);
  if (fs::is_directory(file, ignored)) throw cannot_write(Refusal::Kind::bad_input, file, EISDIR);
  const fs::path target = fs::exists(file, ignored) ? fs::path(file) : fs::absolute(file).parent_path();
  if (access(target.c_str(), W_OK) != 0) throw cannot_write(Refusal::Kind::bad_input, file, errno);
}

void write_report(const std::string& file, const std::string& html) {
  std::ofstream out(file, std::ios::binary);
  out << html;
  out.close();
  if (!out) throw cannot_write(Refusal::Kind::unavailable, file, errno);
}

Trace load_with_progress(const std::string& path) {
  Progress progress("Reading");
  return load_trace(path, [&](size_t requests) { progress.show(requests); });
}

using Render = std::string (*)(std::span<const ReplayResult>);

// Whatever can be refused is checked before the first replay starts.
void run(const ReplayCommand& command, Render as_text, Render as_json) {
  check_options(command.play);
  if (!command.html.empty()) check_report_file(command);
  std::vector<Config> configs;
  configs.reserve(command.configs.size());
  for (const std::string& file : command.configs) {
    configs.push_back(load_config(file, builtin_policies(), ConfigUse::replay));
  }
  const MemoryGuard guard(
      fmt::format("{}: the replay does not fit in the memory allowed, at about 60 bytes a request; cut the "
                  "trace, or allow more",
                  command.trace == "-" ? "stdin" : command.trace));
  const Trace trace = load_with_progress(command.trace);
  for (const Config& config : configs) check_fit(config, trace, command.play);

  std::vector<ReplayResult> results;
  for (const Config& config : configs) {
    Progress progress("Replaying " + printable(fs::path(config.file).filename().string()),
                      trace.requests.size());
    results.push_back(replay(config, trace, command.play, [&](size_t requests) { progress.show(requests); }));
  }
  const std::string description = describe_replay(command, trace);
  std::cout << (command.json ? as_json(results) : description + "\n\n" + as_text(results)) << std::flush;
  if (!std::cout) refuse_as(Refusal::Kind::unavailable, "cannot write the results to stdout");
  if (!command.html.empty()) write_report(command.html, html_report(description, results));
}

}  // namespace

void run_replay(const ReplayCommand& command) {
  run(
      command, [](std::span<const ReplayResult> results) { return replay_text(results.front()); },
      [](std::span<const ReplayResult> results) { return replay_json(results.front()); });
}

void run_compare(const ReplayCommand& command) { run(command, comparison_text, comparison_json); }

}  // namespace lull
