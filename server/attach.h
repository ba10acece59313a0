// What `lull attach` and `lull detach` do. Each throws a Refusal that says what is wrong.
#pragma once

#include <string>

namespace lull {

// Keeps the kernel's NBD device attached to the export, until SIGTERM or SIGINT or until another program
// detaches it. While the server is away, requests wait. A device that is in use at the end stays attached
// until its last user closes it, and a later call takes it over. Call it before the process has other
// threads.
void attach(const std::string& uri, const std::string& device);

// Detaches the device at once, and fails the requests that wait. Without `force`, a mounted one is refused.
void detach(const std::string& device, bool force);

}  // namespace lull
