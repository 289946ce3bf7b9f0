/* The JSON that more than one method gives. */
#pragma once

#include <jansson.h>

#include "daemon/served.h"
#include "lib/holder.h"
#include "lib/stats.h"

/* In method_stats.c: the reply of GetStats, and the clients of ListClients. */
json_t *stats_describe(const struct served_heap *heap, const struct stats *stats,
                       uint64_t metadata_bytes);
json_t *clients_describe(const struct served_heap *heap, const struct stats *stats);

/* In method_channels.c: adds all of a Channel but its name. False if it has gone. */
bool channel_describe(const struct served_heap *heap, uint64_t ref, json_t *object);

/* In method_blocks.c: a Holder without its count of holds, and a Block. */
json_t *holder_describe(const struct served_heap *heap, const struct holder *holder);
json_t *block_describe(const struct served_heap *heap, const struct block *block,
                       uint64_t holders_max);
