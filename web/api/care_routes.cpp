// The routes about health, alerts, history and clients. None of them touches a disk.
#include "web/api/care_json.h"
#include "web/api/route.h"

namespace lull {
namespace {

Json show_problems(const ApiCall& call) {
  return health_json(call.engine.call([care = &call.engine.care()](Admin&) { return care->health(); }));
}

Json acknowledge_problems(const ApiCall& call) {
  return health_json(call.engine.call([care = &call.engine.care()](Admin&) {
    care->acknowledge();
    return care->health();
  }));
}

Json send_test_alert(const ApiCall& call) {
  const auto reached = std::make_shared<std::vector<std::string>>();
  call.engine.run([care = &call.engine.care(), reached](Admin) -> Task<> {
    *reached = co_await care->send_test_alert();
  });
  return {{"sent_to", *reached}};
}

Json show_history(const ApiCall& call) {
  return history_json(call.engine.call([care = &call.engine.care()](Admin&) { return care->history(); }));
}

Json show_clients(const ApiCall& call) {
  return clients_json(call.engine.call([list = call.engine.link().clients](Admin&) { return list(); }));
}

}  // namespace

std::vector<Route> care_routes() {
  return {
      {"GET", "/api/v1/health", "Each thing that needs a person, with its next step.", show_problems,
       "Problems"},
      {"POST", "/api/v1/health/acknowledge",
       "Clears the problems that only tell of the past, until they recur.", acknowledge_problems, "Problems"},
      {"POST", "/api/v1/alerts/test", "Sends a test alert, and waits until it has arrived.", send_test_alert,
       "TestAlert"},
      {"GET", "/api/v1/history",
       "Each hour of the last 30 days in which the volume was served, oldest first.", show_history, "Hour[]"},
      {"GET", "/api/v1/clients", "The NBD connections, oldest first.", show_clients, "Client[]"},
  };
}

}  // namespace lull
