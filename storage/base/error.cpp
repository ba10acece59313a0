#include "storage/base/error.h"

#include <cstdio>
#include <cstdlib>

namespace lull {

const char* describe(Error error) {
  switch (error) {
    case Error::none: return "no error";
    case Error::io: return "I/O error";
    case Error::no_space: return "no space left";
    case Error::invalid: return "invalid request";
    case Error::read_only: return "read-only";
    case Error::unsupported: return "not supported";
    case Error::timed_out: return "timed out";
    case Error::lost: return "the link to it is lost";
    case Error::unreadable: return "the rest of a sector is unreadable";
    case Error::corrupt: return "it does not match its checksum";
  }
  return "unknown error";
}

void broken_invariant(const char* what) {
  std::fprintf(stderr,
               "lull: internal error, stopping to protect the data: expected that %s. "
               "Nothing more has been written. Start lull again, which recovers as after a crash, and please "
               "report this message\n",
               what);
  std::abort();
}

}  // namespace lull
