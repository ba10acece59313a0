// A file in /run that lets only one `lull attach` keep a device. It also remembers, for the next one, which
// boot of the server's machine has taken the device's writes.
#pragma once

#include <string>

#include "server/attach/device.h"
#include "storage/disk/descriptor.h"

namespace lull {

class DeviceLock {
 public:
  explicit DeviceLock(const NbdDevice& device);  // throws a Refusal if another process has it

  std::string server_boot() const;  // empty if it is not known
  void set_server_boot(const std::string& boot);

 private:
  std::string path_;
  Descriptor file_;
};

}  // namespace lull
