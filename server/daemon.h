// What `lull create`, `check`, `upgrade`, `enlarge`, `convert` and `serve` do. Each throws a Refusal that
// says what is wrong.
#pragma once

#include <string>

#include "storage/volume/inspect.h"
#include "storage/volume/reshape.h"
#include "storage/volume/upgrade.h"

namespace lull {

struct Config;

// Makes missing files and labels the disks; gives the volume's size. A refusal leaves no new file.
// Warnings go to stderr before anything is written.
uint64_t create(const Config& config, bool force);

// Reads the disks without writing or locking them. A volume that is not created yet is no error. Unless
// told to `wake` them, it leaves drives that are asleep so, and then cannot examine the volume.
struct Checked : Inspection {
  std::vector<std::string> asleep;  // if there are any, only `findings` means anything
};
Checked check(const Config& given, bool wake);

// Locks the disks as a server does, so it refuses a volume that is being served. With `partial`, a disk
// that has no room for checksums goes without.
Upgrade upgrade(const Config& config, bool partial);

// These lock the disks too. The first gives those that have gained room, and the second whether it was no
// pool.
std::vector<EnlargedDisk> enlarge(const Config& config);
bool make_into_pool(const Config& config);

struct ServeOptions {
  std::string record;  // a file for a trace of the clients' requests; empty for none
};

// Serves until SIGTERM or SIGINT, then drains. Logs go to stderr, and how to attach to stdout.
// Call it before the process has other threads.
void serve(const Config& config, const ServeOptions& options);

}  // namespace lull
