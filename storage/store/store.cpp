#include "storage/store/store.h"

namespace lull {

Store::Store(std::unique_ptr<Foundation> base, const VolumeSettings& settings, TableData stored,
             uint64_t version)
    : foundation(std::move(base)),
      random(runtime.environment().seed ^ Random(version).next()),
      table(std::move(stored), version),
      sums(runtime, members, table, data, settings.checksum_memory_bytes),
      policies(*runtime.environment().registry, settings, table.header(), members, view) {
  ensure(members.size() == table.disk_count(), "each disk of the table has a member");
}

}  // namespace lull
