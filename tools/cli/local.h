// The commands that work on a config and its disks. Each throws a Refusal if it cannot.
#pragma once

#include <string>
#include <vector>

namespace lull {

struct LocalCommand {
  std::string config;
  bool json = false;
  bool force = false;    // create
  bool salvage = false;  // serve and check
  bool accept_loss = false;
  std::string keep_disk;
  bool wake = false;     // check
  bool partial = false;  // upgrade
  std::string record;    // serve
  std::string layout;    // convert
};

void run_create(const LocalCommand& command);
void run_serve(const LocalCommand& command);
void run_check(const LocalCommand& command);
void run_upgrade(const LocalCommand& command);
void run_enlarge(const LocalCommand& command);
void run_convert(const LocalCommand& command);
void run_schema();

struct InitCommand {
  std::vector<std::string> disks;
  std::vector<std::string> log_disks;
  std::string name;
  std::string layout;
  size_t parities = 0;  // these two are the layout's, if they are given
  size_t hosts = 0;
  std::string file_size = "1GiB";  // of files that do not exist yet
  std::string output;              // empty for stdout
  bool is_new = false;             // whatever the disks hold
};

void run_init(const InitCommand& command);

struct InspectCommand {
  std::vector<std::string> disks;
  bool json = false;
};

void run_inspect(const InspectCommand& command);

}  // namespace lull
