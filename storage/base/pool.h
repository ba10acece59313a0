// Recycles small blocks, so that a request's coroutine frames cost no call to malloc. One pool a thread.
#pragma once

#include <cstddef>

namespace lull {

#if defined(__SANITIZE_ADDRESS__)
constexpr bool kRecycleMemory = false;  // reuse would hide stale pointers from the sanitizer
#else
constexpr bool kRecycleMemory = true;
#endif

void* pool_allocate(size_t bytes);
void pool_free(void* block, size_t bytes) noexcept;

}  // namespace lull
