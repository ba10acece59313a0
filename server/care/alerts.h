// Tells a command and a webhook of each problem that is raised or cleared. Engine thread only.
//
// There is no queue. Each channel has a list of what it has been told, and is sent the differences between
// that and the present, one at a time, until each has arrived. So a channel that is down costs no memory, and
// holds up neither the other nor the engine.
#pragma once

#include <atomic>

#include "server/care/record.h"
#include "server/config/config.h"
#include "storage/base/sync.h"
#include "storage/disk/host.h"

namespace lull {

class Alerts {
 public:
  // Commands run in `folder`. `told` outlives this, and `on_told` is called after each change to it.
  Alerts(Host& host, const AlertSettings& settings, std::string folder, std::string volume,
         std::map<std::string, std::vector<Problem>>& told, std::function<void()> on_told);

  void report(std::vector<Problem> problems);  // all that is wrong now
  Task<std::vector<std::string>> send_test();  // as Caretaker::send_test_alert
  Task<> stop();                               // must finish before this is destroyed

 private:
  struct Channel {
    std::string key;                                      // in the config
    std::function<std::string(const std::string&)> send;  // blocks, and gives why it failed
  };

  Task<> keep_telling(const Channel& channel);
  Task<std::string> send(const Channel& channel, const char* event, Problem problem);

  Host& host_;
  std::string volume_;
  std::map<std::string, std::vector<Problem>>& told_;
  std::function<void()> on_told_;
  std::vector<Channel> channels_;
  std::optional<std::vector<Problem>> problems_;
  std::atomic<bool> stopping_ = false;
  Signal changed_;
  InFlight tasks_;
};

}  // namespace lull
