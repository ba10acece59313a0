#include "storage/disk/io_counters.h"

#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <array>
#include <fstream>

namespace lull {

std::filesystem::path sysfs_folder(int fd) {
  struct stat status{};
  if (::fstat(fd, &status) != 0 || !S_ISBLK(status.st_mode)) return {};
  return fmt::format("/sys/dev/block/{}:{}", major(status.st_rdev), minor(status.st_rdev));
}

bool IoCounters::moved_since_mark() const {
  if (!marked_) return false;
  const auto now = sectors_moved();
  return now && now != marked_;
}

std::optional<uint64_t> IoCounters::sectors_moved() const {
  constexpr size_t kSectorsRead = 2;
  constexpr size_t kSectorsWritten = 6;
  if (folder_.empty()) return std::nullopt;
  std::ifstream file(folder_ / "stat");
  std::array<uint64_t, kSectorsWritten + 1> fields{};
  for (uint64_t& field : fields) file >> field;
  if (!file) return std::nullopt;
  return fields[kSectorsRead] + fields[kSectorsWritten];
}

}  // namespace lull
