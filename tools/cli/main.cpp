// The `lull` command line. Exit status: 0 on success, 2 for bad usage or config, 1 otherwise.
#include <fmt/format.h>

#include <CLI/CLI.hpp>

#include "input/text.h"
#include "server/attach.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "tools/cli/local.h"
#include "tools/cli/remote.h"
#include "tools/replay/commands.h"
#include "web/version.h"

namespace lull {
namespace {

constexpr const char* kLocalGroup = "On a config and its disks";
constexpr const char* kRemoteGroup = "On a running server";
constexpr const char* kDeviceGroup = "On the kernel's NBD devices";
constexpr const char* kTraceGroup = "On a trace, in virtual time";

template <class Command>
CLI::App* add_command(CLI::App& app, const char* group, const char* name, const char* help,
                      const Command& command, void (*run)(const Command&)) {
  return app.add_subcommand(name, help)->group(group)->callback([&command, run] { run(command); });
}

void add_init(CLI::App& app, InitCommand& command) {
  CLI::App* init = add_command(app, kLocalGroup, "init",
                               "Write a config that suits the disks, or that serves the volume on them",
                               command, run_init);
  init->add_option("DISK", command.disks, "Block devices, files or NBD URIs")->required();
  init->add_option("--log", command.log_disks, "A disk for logs only, such as an SSD")
      ->allow_extra_args(false);
  init->add_option("--name", command.name, "The volume's name");
  init->add_option("--layout", command.layout,
                   "By default stripe for one disk, mirror for two, pool for more");
  init->add_option("--parities", command.parities, "With layout parity: how many disks may fail")
      ->check(CLI::Range(1, 2));
  init->add_option("--hosts", command.hosts, "With layout pool: the number of groups of disks")
      ->check(CLI::Range(1, 256));
  init->add_option("--size", command.file_size, "Of each file that does not exist yet")
      ->capture_default_str();
  init->add_option("-o,--output", command.output, "A new file to write, instead of stdout");
  init->add_flag("--new", command.is_new, "For a new volume, even if the disks hold one");
}

void add_inspect(CLI::App& app, InspectCommand& command) {
  CLI::App* inspect =
      add_command(app, kLocalGroup, "inspect", "Print what disks' labels say", command, run_inspect);
  inspect->add_option("DISK", command.disks, "Block devices, files or NBD URIs")->required();
  inspect->add_flag("--json", command.json, "Print JSON");
}

void add_local(CLI::App& app, LocalCommand& command) {
  const auto add = [&](const char* name, const char* help, void (*run)(const LocalCommand&)) {
    CLI::App* added = add_command(app, kLocalGroup, name, help, command, run);
    added->add_option("CONFIG", command.config, "The config file")->required();
    return added;
  };
  CLI::App* create = add("create", "Label the disks, and make missing files", run_create);
  CLI::App* serve = add("serve", "Serve the volume until SIGTERM", run_serve);
  CLI::App* check = add("check", "Check the config and, read-only, its disks", run_check);
  CLI::App* upgrade = add("upgrade", "Give a stopped volume the newest format, and checksums", run_upgrade);
  CLI::App* enlarge =
      add("enlarge", "Have a stopped volume use disks that were enlarged in place", run_enlarge);
  CLI::App* convert = add("convert", "Make a stopped mirror a pool, in place", run_convert);
  convert->add_option("LAYOUT", command.layout, "pool")->required();
  create->add_flag("--force", command.force, "Overwrite whatever the disks hold");
  upgrade->add_flag("--partial", command.partial, "Let a disk that has no room for checksums go without");
  check->add_flag("--wake", command.wake, "Wake drives that are asleep, so that the volume can be examined");
  serve->add_option("--record", command.record, "Write a trace of the requests, without data, to this file");
  for (CLI::App* each : {create, check, upgrade, enlarge, convert})
    each->add_flag("--json", command.json, "Print JSON");
  for (CLI::App* each : {serve, check}) {
    each->add_flag("--accept-loss", command.accept_loss,
                   "Go on with a volume that has lost data. What is lost reads as older data or zeros");
    each->add_flag("--salvage", command.salvage,
                   "Open read-only even if data is lost; what is lost gives EIO");
    each->add_option("--keep", command.keep_disk, "If histories have split, continue this disk's");
  }
  app.add_subcommand("schema", "Print the JSON Schema of a config")->group(kLocalGroup)->callback(run_schema);
}

void add_text(CLI::App* command, const char* flag, std::string& value, const char* about) {
  command->add_option(flag, value, about)->check([](const std::string& given) {
    return std::string(given.empty() ? "it is empty" : "");
  });
}

void add_remote(CLI::App& app, RemoteCommand& command) {
  const auto add = [&](const char* name, const char* help, void (*run)(const RemoteCommand&)) {
    CLI::App* added = add_command(app, kRemoteGroup, name, help, command, run);
    ClientOptions& client = command.client;
    // CLI11's envname() is of no use here: it lets every other command's variable overwrite this one's flag.
    add_text(added, "--admin", client.admin,
             "HOST:PORT or https://HOST:PORT; by default $LULL_ADMIN, or 127.0.0.1:10810");
    add_text(added, "--token-file", client.token_file, "Holds the API's token; by default $LULL_TOKEN_FILE");
    added->add_option("--ca-file", client.ca_file, "The authority to trust for HTTPS");
    add_text(added, "--config", client.config,
             "The server's config, for those three; by default $LULL_CONFIG");
    added->add_flag("--json", command.json, "Print JSON");
    return added;
  };
  add("status", "Show the volume and its disks", run_status);
  CLI::App* health = add("health", "Show what needs a person, and exit 1 if anything does", run_health);
  health->add_flag("--acknowledge", command.acknowledge, "Clear what only tells of the past, until it recurs")
      ->excludes(health->add_flag("--test-alert", command.test_alert, "Send a test alert instead"));
  add("clients", "Show who is attached", run_clients);
  add("disks", "Show each disk's counters", run_disks);
  add("energy", "Show estimated energy, and time at each speed", run_energy);
  add("events", "Show failures, changes, and what woke each disk", run_events)
      ->add_flag("-f,--follow", command.follow, "Go on printing new events");
  add("jobs", "Show running and recent jobs", run_jobs)
      ->add_flag("--wait", command.wait, "Wait for those running");
  add("damage", "List lost and mended ranges by volume offset", run_damage)
      ->add_flag("--forget", command.forget, "Take all but the lost ranges off the list");

  CLI::App* policies = add("policies", "Show or change the dispatch and power policies", run_policies);
  policies->add_option("SETTING", command.settings, "Such as power=offload or power.idle_seconds=60");
  policies->add_flag("--dry-run", command.dry_run, "Only show the power policy's plan and its cost");
  policies->add_flag("--save", command.save, "Make the policies outlast a restart");

  CLI::App* pin = add("pin", "Hold disks at a speed or in a mode", run_pin);
  pin->add_option("DISK", command.disks, "Names or paths of disks");
  pin->add_flag("--all", command.all_disks, "Every disk that can be pinned");
  pin->add_option("--speed", command.speed, "high, low, parked, standby, or auto to let go");
  pin->add_option("--mode", command.mode, "regular, log, replay, or auto to let go");
  pin->add_flag("--wait", command.wait, "Wait until the speed is reached");

  CLI::App* drain = add("drain", "Replay every log", run_drain);
  CLI::App* scrub = add("scrub", "Verify every copy, and repair", run_scrub);
  add_text(scrub, "--disk", command.disk, "Only this disk, which needs checksums");
  CLI::App* join = add("add", "Add a data disk to a pool or to parity, or a log disk to any layout", run_add);
  CLI::App* replace = add("replace", "Put a disk in another's place, or take a disk back", run_replace);
  CLI::App* remove = add("remove", "Empty a disk and remove it", run_remove);
  join->add_option("PATH", command.path, "A block device, a file or an NBD URI")->required();
  join->add_option("--name", command.disk, "By default, the last part of the path");
  join->add_option("--role", command.role, "data or log");
  for (CLI::App* each : {replace, remove})
    each->add_option("DISK", command.disk, "Its name or its path")->required();
  replace->add_option("PATH", command.path, "The new disk; by default the same path as before");
  for (CLI::App* each : {join, replace}) {
    each->add_option("--size", command.size, "Of a file that does not exist yet");
    each->add_option("--set", command.settings, "A key of a config's disk, such as model=ssd")
        ->allow_extra_args(false);
    each->add_flag("--force", command.force, "Overwrite a file system or a partition table");
  }
  for (CLI::App* each : {drain, scrub, replace, remove}) {
    each->add_flag("--no-wait", command.no_wait, "Return once the job has started");
  }
  add("grow", "Make the volume larger, in any layout but rotate", run_grow)
      ->add_option("SIZE", command.size, "All that fits by default");
}

struct DeviceCommand {
  std::string uri;
  std::string device;
  bool force = false;
};

void add_device(CLI::App& app, DeviceCommand& command) {
  CLI::App* attaching =
      app.add_subcommand("attach", "Attach a device, and reconnect it when the server comes back");
  CLI::App* detaching = app.add_subcommand("detach", "Detach a device");
  attaching->callback([&command] { attach(command.uri, command.device); });
  detaching->callback([&command] { detach(command.device, command.force); });
  attaching->add_option("URI", command.uri, "Such as nbd://127.0.0.1/vol")->required();
  for (CLI::App* each : {attaching, detaching}) {
    each->group(kDeviceGroup)->add_option("DEVICE", command.device, "Such as /dev/nbd0")->required();
  }
  detaching->add_flag("--force", command.force, "Even if it is mounted. What has not been written is lost");
}

void add_traces(CLI::App& app, ReplayCommand& command) {
  CLI::App* replay =
      add_command(app, kTraceGroup, "replay", "Play a trace on a config's disk models", command, run_replay);
  CLI::App* compare =
      add_command(app, kTraceGroup, "compare", "Play a trace on several configs", command, run_compare);
  replay
      ->add_option_function<std::string>(
          "CONFIG", [&command](const std::string& file) { command.configs = {file}; }, "The config file")
      ->required();
  const auto unsigned_only = [](const std::string& value) {
    return value.starts_with('-') ? value + " is negative" : std::string();
  };
  for (CLI::App* each : {replay, compare}) {
    each->add_option("TRACE", command.trace, "SPC, MSR, blkparse or fio iolog; - for stdin")->required();
    each->add_option("--speed", command.play.speed, "Divide the gaps by this")
        ->check(CLI::Range(1e-6, 1e9))
        ->capture_default_str();
    each->add_option("--depth", command.play.depth, "Requests in flight at most")
        ->check(unsigned_only)
        ->capture_default_str();
    each->add_option("--client-depth", command.play.client_depth,
                     "Instead, each client keeps this many in flight")
        ->check(unsigned_only)
        ->check(CLI::Range(1, 65536));
    each->add_option("--html", command.html, "Write a report with plots to this file");
    each->add_flag("--json", command.json, "Print JSON");
  }
  compare->add_option("CONFIG", command.configs, "The config files")->required();
}

void refuse_unknown_command(CLI::App& app, const std::string& word) {
  std::vector<std::string> names;
  for (const CLI::App* command : app.get_subcommands({})) names.push_back(command->get_name());
  if (word.starts_with('-') || std::ranges::count(names, word) > 0) return;
  const std::string near = nearest_word(word, names);
  refuse_input("there is no command \"{}\"; {}", word,
               near.empty() ? "`lull --help` lists them" : fmt::format("did you mean \"{}\"?", near));
}

int run(int argc, char** argv) {
  CLI::App app("An NBD server that keeps hard disks sequential when busy and asleep when not.", "lull");
  app.set_version_flag("--version", std::string("lull ") + version());
  app.require_subcommand(1);
  InitCommand init;
  InspectCommand inspect;
  LocalCommand local;
  RemoteCommand remote;
  DeviceCommand device;
  ReplayCommand replay;
  add_init(app, init);
  add_inspect(app, inspect);
  add_local(app, local);
  add_remote(app, remote);
  add_device(app, device);
  add_traces(app, replay);
  if (argc < 2) {
    fmt::print(stderr, "{}", app.help());
    return 2;
  }
  refuse_unknown_command(app, argv[1]);
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& success) {
    app.exit(success);
  } catch (const CLI::ParseError& error) {
    refuse_input("{}; see `lull {}--help`", error.what(),
                 argv[1][0] == '-' ? "" : std::string(argv[1]) + " ");
  }
  std::cout.flush();
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)
    throw std::runtime_error("cannot write to stdout");
  return 0;
}

int report(const std::exception& error, int status) {
  std::istringstream lines(error.what());
  for (std::string line; std::getline(lines, line);) fmt::print(stderr, "lull: {}\n", printable(line));
  return status;
}

}  // namespace
}  // namespace lull

int main(int argc, char** argv) {
  try {
    return lull::run(argc, argv);
  } catch (const lull::Refusal& refusal) {
    return lull::report(refusal, refusal.kind() == lull::Refusal::Kind::bad_input ? 2 : 1);
  } catch (const std::bad_alloc&) {
    std::fputs("lull: out of memory; allow the process more\n", stderr);
    return 1;
  } catch (const std::exception& error) {
    return lull::report(error, 1);
  }
}
