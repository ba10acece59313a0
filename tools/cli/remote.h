// The commands that talk to a running server, one for each action of its API.
#pragma once

#include <string>
#include <vector>

#include "tools/cli/client.h"

namespace lull {

struct RemoteCommand {
  ClientOptions client;
  bool json = false;
  bool no_wait = false;      // for a job that it starts
  bool wait = false;         // jobs and pin
  bool follow = false;       // events
  bool forget = false;       // damage
  bool acknowledge = false;  // health
  bool test_alert = false;

  std::vector<std::string> settings;  // KEY=VALUE: policies, add and replace
  bool dry_run = false;
  bool save = false;

  std::vector<std::string> disks;  // pin
  bool all_disks = false;
  std::string mode;
  std::string speed;

  std::string disk;  // add, replace, remove and scrub
  std::string path;
  std::string role;
  std::string size;  // and grow
  bool force = false;
};

void run_status(const RemoteCommand& command);
void run_health(const RemoteCommand& command);
void run_clients(const RemoteCommand& command);
void run_disks(const RemoteCommand& command);
void run_energy(const RemoteCommand& command);
void run_events(const RemoteCommand& command);
void run_jobs(const RemoteCommand& command);
void run_damage(const RemoteCommand& command);
void run_policies(const RemoteCommand& command);
void run_pin(const RemoteCommand& command);
void run_drain(const RemoteCommand& command);
void run_scrub(const RemoteCommand& command);
void run_add(const RemoteCommand& command);
void run_replace(const RemoteCommand& command);
void run_remove(const RemoteCommand& command);
void run_grow(const RemoteCommand& command);

}  // namespace lull
