// The admin API, metrics and dashboard, served from threads of their own.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "input/admin_settings.h"
#include "storage/volume/admin.h"
#include "web/caretaker.h"

namespace lull {

struct OpenedDisk {
  FoundDisk found;
  bool made = false;                  // its file did not exist before
  std::vector<std::string> warnings;  // of how it is less safe than it seems
  // Set, and nothing is opened, if the server has just taken this disk back by itself: the job of that.
  std::optional<uint64_t> returned;
  std::shared_ptr<void> claim;      // while this is kept, the server does not try the disk by itself
  std::function<void()> on_joined;  // notes the disk for `save_disks`
};

// How the admin server reaches the engine.
struct EngineLink {
  const Registry* registry = nullptr;

  // Any thread. Queues the function for the engine thread, and has the loop take a turn after it.
  // Functions still queued when the volume closes may be dropped.
  std::function<void(std::function<void(Admin&)>)> post;

  // Engine thread. Opens the disk, making a missing file of its `size`, or throws a Refusal. If it is the
  // disk being replaced, the server's own hold on it is no obstacle.
  std::function<Task<OpenedDisk>(JoiningDisk)> open_disk;

  std::function<uint64_t()> dropped_log_lines;  // any thread

  // The rest are for the engine thread. Each `save` makes the present state outlast a restart, and gives why
  // it could not, or nothing.
  Caretaker* care = nullptr;
  std::function<std::vector<AttachedClient>()> clients;
  std::function<Task<std::string>()> save_disks;
  std::function<Task<std::string>()> save_policies;
};

class AdminServer {
 public:
  // Listens at once. A Refusal says why it cannot.
  AdminServer(const AdminSettings& settings, EngineLink engine);
  // Ends every request and thread without waiting for the engine, so the engine thread may call it.
  ~AdminServer();

  Address address() const;  // with the port that was chosen
  std::string url() const;  // of the dashboard, such as "http://127.0.0.1:10810/"

  // Each reads its files again, which the settings must name. After a Refusal the old ones stay in use.
  // They block, and any thread may call them.
  void reload_token();
  void reload_certificate();

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace lull
