// Finds a request's route, and turns what it gives or throws into a reply.
#pragma once

#include <vector>

#include "web/http/message.h"

namespace lull {

class EngineCaller;
struct Route;

class Api {
 public:
  explicit Api(EngineCaller& engine);
  ~Api();

  HttpReply answer(const HttpRequest& request) const;  // any thread

 private:
  EngineCaller& engine_;
  std::vector<Route> routes_;
};

}  // namespace lull
