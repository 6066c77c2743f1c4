#include "base/arena.h"

/* Under the address sanitiser, a forbidden gap follows each piece, so that overruns show. */
#ifdef CISS_GUARD_ARENA
#include <sanitizer/asan_interface.h>
enum { GAP_BYTES = 256 };
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)(start), (void)(bytes))
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)(start), (void)(bytes))
enum { GAP_BYTES = 0 };
#endif

enum { LINE_BYTES = 64 };

arena ciss_arena(void *memory) {
    arena pool = {memory, 0};
    if (memory != NULL) {
        pool.memory += (LINE_BYTES - (uintptr_t)memory % LINE_BYTES) % LINE_BYTES;
    }
    return pool;
}

void *ciss_arena_take(arena *pool, int64_t count, size_t item_bytes) {
    const uint64_t start = pool->used_bytes;
    const uint64_t bytes = (uint64_t)count * item_bytes;
    const uint64_t padded = (bytes + GAP_BYTES + LINE_BYTES - 1) / LINE_BYTES * LINE_BYTES;
    pool->used_bytes += padded;
    if (pool->memory == NULL) {
        return NULL;
    }
    ASAN_POISON_MEMORY_REGION(pool->memory + start + bytes, padded - bytes);
    return pool->memory + start;
}

uint64_t ciss_arena_bytes(const arena *pool) {
    return pool->used_bytes + LINE_BYTES;
}

void ciss_arena_release(const arena *pool, uint64_t kept_bytes) {
    ASAN_UNPOISON_MEMORY_REGION(pool->memory + kept_bytes, pool->used_bytes - kept_bytes);
}
