#include "storage/api/events.h"

#include <fmt/format.h>

#include <algorithm>

namespace lull {
namespace {

constexpr size_t kKeptEvents = 1000;

}  // namespace

void Events::add(Event::Level level, std::string kind, std::string disk, std::string message) {
  add({.level = level, .kind = std::move(kind), .disk = std::move(disk), .message = std::move(message)});
}

void Events::woke(const std::string& disk, Speed from, const Cause& cause) {
  Event event{.kind = "wake", .disk = disk, .cause = cause};
  std::string reason = cause.what;
  if (cause.from_client) {
    const auto named = clients_.find(cause.client);
    event.client = named != clients_.end() ? named->second : fmt::format("client {}", size_t{cause.client});
    reason =
        fmt::format("{} of {} bytes at {} by {}", cause.what, cause.length, cause.offset.bytes, event.client);
  }
  event.message = fmt::format("woken from {} ({})", name_of(from), reason);
  add(std::move(event));
}

void Events::add(Event event) {
  event.id = ++last_id_;
  event.time = loop_.now();
  if (listener_) listener_(event);
  if (events_.size() == kKeptEvents) {
    // A busy shelf's wake-ups must not push a failure off the list.
    const auto older_half = events_.begin() + (kKeptEvents / 2);
    const auto routine = std::ranges::find(events_.begin(), older_half, Event::Level::info, &Event::level);
    events_.erase(routine != older_half ? routine : events_.begin());
  }
  events_.push_back(std::move(event));
}

void Events::name_client(ClientId client, std::string name) {
  if (name.empty()) {
    clients_.erase(client);
  } else {
    clients_[client] = std::move(name);
  }
}

}  // namespace lull
