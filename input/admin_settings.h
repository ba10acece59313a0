// What the admin API and the config reader both need to know.
#pragma once

#include <string>
#include <vector>

#include "input/address.h"

namespace lull {

struct AdminSettings {
  Address listen{.host = "127.0.0.1", .port = 10810};  // TCP only
  std::string token_file;                              // if set, /api needs its token
  bool others_only_look = false;  // without a token, changes are for root and the server's own user
  std::string certificate_file;   // if set, with the key: HTTPS
  std::string key_file;
  std::vector<std::string> hosts;  // further names that a request's Host may give
};

// A disk that an admin wants to add, or to put in the place of another.
struct JoiningDisk {
  std::string replaces;      // the other's name, if any
  std::string current_path;  // and its path, for a body that gives none
  std::string json;          // an object with the keys of a config's `disks` entry
};

}  // namespace lull
