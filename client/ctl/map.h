/* The daemon's map of a heap, ready to be drawn. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "client/ctl/holder.h"

enum {
    MAP_KEYS = 11,         /* the largest owners, who are told apart */
    MAP_OTHERS = MAP_KEYS, /* the key of all the rest */
    MAP_FILL_LEVELS = 10,
};

struct map_key {
    struct holder_text label;
    uint64_t used_bytes, used_blocks; /* both 0 if the key is not in use */
};

struct map {
    const json_t *reply;
    bool by_fill;
    uint64_t cell_count, cell_bytes, used_bytes;
    unsigned columns;
    struct map_key keys[MAP_KEYS + 1];
    json_int_t owners[MAP_KEYS]; /* of each key, as the daemon numbers them */
};

struct map_cell {
    uint64_t used_bytes;
    double fill;
    unsigned level; /* 0 if it is empty, MAP_FILL_LEVELS if full, and 1 to 9 by tenths between */
    unsigned key;
    const json_t *owner; /* NULL if it is empty */
};

struct map_caption {
    char use[160], scale[160];
};

void map_init(struct map *map, const json_t *reply, unsigned columns, bool by_fill);
struct map_cell map_cell(const struct map *map, uint64_t index);
struct map_caption map_caption(const struct map *map);

/* Each writes to standard output. */
void map_print_text(const struct map *map, bool colour);
void map_print_svg(const struct map *map);
