// Benchmarks on the real engine in virtual time. Each gives its figures by name.
#pragma once

#include <map>
#include <string>

#include "server/config/config.h"

namespace lull {

using Figures = std::map<std::string, double>;

// Caps a full, idle pool at `awake` disks, and waits until the others sleep.
Figures run_migration(const Config& config, size_t awake);

// Fills an empty pool with photos, one to an extent, while clients read them.
Figures run_photos(const Config& config, uint64_t seed, double old_photo_load);

// Replaces a dead disk of a full, idle volume.
Figures run_rebuild(const Config& config, const std::string& disk);

// Has the table of a new volume on files say that every extent is written.
Figures run_fill(const Config& config);

// Writes a stretch of an empty volume in order, twice. The figures are bytes a second.
Figures run_first_pass(const Config& config, uint64_t length, size_t depth);

}  // namespace lull
