/* One block of memory, handed out in pieces.
 *
 * A decoder is laid out twice by the same code: in an arena with no memory, which only counts, and
 * then in one of the counted size. So a `..._reserve` function sets pointers and never follows
 * them.
 */
#ifndef CISS_ARENA_H
#define CISS_ARENA_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint8_t *memory; /* NULL while counting. */
    uint64_t used_bytes;
} arena;

/* Returns an arena that hands out `memory`, or that only counts if that is NULL. */
arena ciss_arena(void *memory);

/* Returns room for `count` items, on a cache line of its own and with any content. */
void *ciss_arena_take(arena *pool, int64_t count, size_t item_bytes);

/* Returns the size that a block needs, at any alignment, for all that was taken. */
uint64_t ciss_arena_bytes(const arena *pool);

/* Ends the use of all pieces after the first `kept_bytes`. */
void ciss_arena_release(const arena *pool, uint64_t kept_bytes);

/* Points `pointer` at room for `count` of what it points to. */
#define RESERVE(pool, pointer, count) ((pointer) = ciss_arena_take(pool, count, sizeof *(pointer)))

#endif
