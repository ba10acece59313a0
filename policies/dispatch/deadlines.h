// How long a request may wait before it is overdue. `bid` and `deadline` share these settings.
#pragma once

#include <vector>

#include "storage/policy/dispatch.h"
#include "storage/policy/params.h"

namespace lull {

inline Duration milliseconds_param(const Params& params, std::string_view name) {
  return from_seconds(params.number(name) / 1000);
}

struct Deadlines {
  Duration read;
  Duration write;

  explicit Deadlines(const Params& params)
      : read(milliseconds_param(params, "read_deadline_ms")),
        write(milliseconds_param(params, "write_deadline_ms")) {}

  Time of(const QueuedIo& io) const { return io.arrived + (io.is_write ? write : read); }

  static std::vector<ParamSpec> specs() {
    return {{.name = "read_deadline_ms",
             .fallback = 500.0,
             .min = 1,
             .max = 60'000,
             .help = "How long a read may be passed over"},
            {.name = "write_deadline_ms",
             .fallback = 5000.0,
             .min = 1,
             .max = 60'000,
             .help = "How long a write may be passed over"}};
  }
};

}  // namespace lull
