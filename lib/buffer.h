/* A heap with no daemon and one client, in memory that the caller provides. */
#pragma once

#include "lib/check.h"
#include "lib/sweep.h"

enum {
    BUFFER_BYTES_MIN = 128 << 10,
    BUFFER_CLIENT = 1,
};

struct buffer_settings {
    uint64_t min_alignment; /* 0 for the least there is */
    uint32_t max_blocks;
};

/* Makes a shape that of a heap with one client and these settings. */
enum cause buffer_shape(struct shape *shape, const struct buffer_settings *settings);

/* heap_format(), and the admission of that client. */
enum cause buffer_found(struct heap *heap, void *segment, const struct shape *shape, uint64_t id,
                        const struct host *host);

/* Makes the largest heap that fits. The range may be anywhere and hold anything. */
enum cause buffer_format(struct heap *heap, void *memory, uint64_t bytes,
                         const struct buffer_settings *settings, uint64_t id,
                         const struct host *host);

/* Whether the client holds an arena, a channel or a pool. */
bool buffer_has_open_objects(const struct heap *heap);

/* Runs a whole check. Returns the first damage, whose kind is DAMAGE_NONE if there is none. */
struct damage buffer_check(const struct heap *heap);

/* Takes up a heap that was left in any way at all, here or at another address. If that fails, the
 * heap is left as it was, and *damage explains CAUSE_DAMAGED. `sweep` is only room to work in. */
enum cause buffer_attach(struct heap *heap, void *memory, uint64_t bytes, const struct host *host,
                         struct sweep *sweep, struct damage *damage);
