// For buffers whose size a client chooses, where a lack of memory must fail the request and not the server.
#pragma once

#include <new>

#include "storage/base/buffer.h"

namespace lull {

// Gives a hollow buffer if there is no memory.
inline Buffer try_allocate(size_t size) {
  try {
    return Buffer::allocate(size);
  } catch (const std::bad_alloc&) {
    return Buffer::hollow(size);
  }
}

}  // namespace lull
