// What the replayer and the copier have done for them in a volume with parity.
//
// There, an extent's copies differ only in their records. So once those have gone home the copies are the
// same, a stale one is current, and one can pass to a replacement disk, all without copying anything.
#pragma once

#include "storage/background/extent_copy.h"
#include "storage/background/parity_pass.h"

namespace lull {

class ParityReplay {
 public:
  explicit ParityReplay(ParityPass::Parts parts) : parts_(parts), table_(parts.table) {}

  // The records of those copies' extents up to `sequence`, and later ones too where they make long runs.
  Task<Error> replay(std::vector<CopyKey> copies, uint64_t sequence);

  // The caller has sole use of the extents.
  Task<> carry_out(std::span<CopyOrder> orders, Cause cause);

  bool has_records(ExtentId extent) const;

 private:
  Task<Error> run_passes(std::vector<ExtentId> extents, std::optional<uint64_t> sequence, IoStyle style);
  uint64_t sequence_for(ExtentId extent, std::optional<uint64_t> wanted) const;
  bool changes_column(const CopyOrder& order) const;
  Task<Error> move(ExtentId extent, DiskId to, IoStyle style);
  Task<Error> copy_to_row(ExtentId extent, Home to, IoStyle style);
  void renew(CopyOrder& order);

  ParityPass::Parts parts_;
  Table& table_;
};

}  // namespace lull
