// What admins have changed through the API and want to outlast a restart. lull never edits a config, so this
// is kept in a state file and laid over the config at each start.
#pragma once

#include "server/config/config.h"

namespace lull {

struct Changes {
  struct Joined {
    std::string name;
    std::string path;
    JoiningDisk request;
  };
  struct Policy {
    std::string
        configured;     // as JSON: what the config had then. If it has been edited since, it counts again
    std::string saved;  // the same form; empty for none
  };

  uint64_t volume_uuid = 0;
  std::vector<std::string>
      listed;                     // the config's paths then. With none of them, it is another volume's config
  std::vector<std::string> left;  // those of them that lead to no disk of the volume any more
  std::vector<Joined> joined;
  Policy dispatch;
  Policy power;
};

std::string encode_changes(const Changes& changes);

// Lays a state file's text over the config, and gives what of it counts. Throws a Refusal, and changes
// nothing, if the text is damaged.
Changes apply_changes(Config& config, const std::string& text, const Registry& registry);

// Makes a request whole, so that it gives the same disk after a restart. It gains a path that stays with the
// drive, the drive's model, and the settings of a joined disk that it replaces. May block.
JoiningDisk complete_joining_disk(const Config& config, const Changes& changes, JoiningDisk disk);

void note_policies(Changes& changes, const PolicyChoice& dispatch, const PolicyChoice& power);

}  // namespace lull
