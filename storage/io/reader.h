// Clients' reads: which copy serves each piece, and what happens when it cannot.
#pragma once

#include "storage/io/content.h"
#include "storage/io/runs.h"
#include "storage/volume/volume.h"

namespace lull {

class Reader {
 public:
  explicit Reader(Engine& engine) : engine_(engine) {}

  Task<Error> read(Request& request);
  Task<> wake_for(const Request& request);
  std::vector<Allocation> allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const;

 private:
  CopyKey choose(const Piece& piece, Runs::Run* run);
  Task<Error> read_piece(Piece piece, Buffer out, const Cause& cause, Runs::Run* run);
  Task<Error> read_with_care(Piece piece, Buffer out, Cause cause, CopySet bad);

  Engine& engine_;
  Runs runs_;
  size_t turn_ = 0;  // breaks ties between copies
};

}  // namespace lull
