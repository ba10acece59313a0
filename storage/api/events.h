// The latest thousand things that happened to a volume. Each is also passed to a listener as it happens.
#pragma once

#include <deque>
#include <map>

#include "storage/api/settings.h"
#include "storage/api/status.h"
#include "storage/base/loop.h"

namespace lull {

class Events {
 public:
  Events(Loop& loop, std::function<void(const Event&)> listener)
      : loop_(loop), listener_(std::move(listener)) {}

  void add(Event::Level level, std::string kind, std::string disk, std::string message);
  void woke(const std::string& disk, Speed from, const Cause& cause);
  void name_client(ClientId client, std::string name);  // an empty name forgets the client

  std::vector<Event> recent() const { return {events_.begin(), events_.end()}; }

 private:
  void add(Event event);

  Loop& loop_;
  std::function<void(const Event&)> listener_;
  std::deque<Event> events_;
  uint64_t last_id_ = 0;
  std::map<ClientId, std::string> clients_;
};

}  // namespace lull
