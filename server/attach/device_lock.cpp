#include "server/attach/device_lock.h"

#include <sys/file.h>
#include <sys/stat.h>

#include <fstream>

#include "storage/base/refuse.h"

namespace lull {
namespace {

constexpr const char* kFolder = "/run/lull-attach/";

}  // namespace

DeviceLock::DeviceLock(const NbdDevice& device) : path_(kFolder + device.name()) {
  if (mkdir(kFolder, 0755) == 0 || errno == EEXIST) {
    file_ = Descriptor(open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  }
  if (!file_) {
    refuse_as(Refusal::Kind::unavailable, "cannot open {}: {}{}", path_, describe_errno(errno),
              errno == EACCES ? "; run this as root" : "");
  }
  if (flock(file_.get(), LOCK_EX | LOCK_NB) != 0) {
    refuse_conflict("another `lull attach` keeps {}; stop that one, or choose another device", device.path());
  }
}

std::string DeviceLock::server_boot() const {
  std::string boot;
  std::getline(std::ifstream(path_), boot);
  return boot;
}

void DeviceLock::set_server_boot(const std::string& boot) {
  const std::string line = boot + '\n';
  if (pwrite(file_.get(), line.data(), line.size(), 0) < 0) {
    refuse_as(Refusal::Kind::unavailable, "cannot write {}: {}", path_, describe_errno(errno));
  }
}

}  // namespace lull
