// What the server remembers across restarts is in files, since keeping it on the disks would wake them.
#pragma once

#include <filesystem>

#include "storage/base/sync.h"
#include "storage/disk/host.h"

namespace lull {

// Named after the config. It is in systemd's state directory if there is one, and otherwise beside the
// config. A config in /etc/lull has the service's state directory also when a command is run by hand.
std::filesystem::path state_path(const std::string& config_file, const char* extension);

// The text of a state file, or nothing if there is none. Blocks. A file that cannot be read costs a warning.
std::string read_state(const std::filesystem::path& path);

// Replaces a file whole and durably, off the engine thread. Trouble with it costs a warning.
class StateFile {
 public:
  // `what` names the content in messages. With an empty path, nothing is written.
  StateFile(Host& host, std::filesystem::path path, const char* what)
      : host_(host), path_(std::move(path)), what_(what), idle_(host.loop()) {}

  // Returns at once. `render` runs on another thread, unless a later call overtakes it.
  void save(std::function<std::string()> render);
  // Waits for the saves so far, and gives why the last one failed, or nothing. Must finish before this is
  // destroyed.
  Task<std::string> flush();

 private:
  Task<> write_while_due();

  Host& host_;
  std::filesystem::path path_;
  const char* what_;
  std::function<std::string()> due_;
  bool writing_ = false;
  std::string failure_;
  Signal idle_;
};

}  // namespace lull
