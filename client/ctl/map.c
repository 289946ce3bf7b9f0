#include "client/ctl/map.h"

#include <stdio.h>
#include <string.h>

#include "client/ctl/output.h"
#include "common/size.h"

static void key_add(struct map_key *key, const json_t *owner)
{
    key->used_bytes += json_get_count(owner, "used_bytes");
    key->used_blocks += json_get_count(owner, "used_blocks");
}

static unsigned key_of(const struct map *map, json_int_t owner)
{
    unsigned key = 0;
    while (key < MAP_KEYS && map->owners[key] != owner)
        key++;
    return key;
}

/* The largest of the owners that have no key yet, or -1. */
static json_int_t largest_other(const struct map *map, const json_t *owners)
{
    json_int_t largest = -1;
    uint64_t most = 0;

    for (size_t i = 0; i < json_array_size(owners); i++) {
        uint64_t bytes = json_get_count(json_array_get(owners, i), "used_bytes");
        if (bytes > most && key_of(map, (json_int_t)i) == MAP_OTHERS) {
            largest = (json_int_t)i;
            most = bytes;
        }
    }
    return largest;
}

void map_init(struct map *map, const json_t *reply, unsigned columns, bool by_fill)
{
    const json_t *owners = json_object_get(reply, "owners"), *owner;
    size_t index, others = 0;

    *map = (struct map){
        .reply = reply,
        .by_fill = by_fill,
        .cell_count = json_array_size(json_object_get(reply, "cell_owners")),
        .cell_bytes = json_get_count(reply, "cell_bytes"),
        .columns = columns,
    };
    memset(map->owners, -1, sizeof map->owners);
    for (unsigned key = 0; key < MAP_KEYS; key++) {
        map->owners[key] = largest_other(map, owners);
        map->keys[key].label = holder_format(json_array_get(owners, (size_t)map->owners[key]));
    }
    json_array_foreach (owners, index, owner) {
        unsigned key = key_of(map, (json_int_t)index);
        key_add(&map->keys[key], owner);
        others += key == MAP_OTHERS;
        map->used_bytes += json_get_count(owner, "used_bytes");
    }
    (void)snprintf(map->keys[MAP_OTHERS].label.text, sizeof(struct holder_text), "%s other%s",
                   count_format(others).text, plural(others));
}

static json_int_t cell_value(const struct map *map, const char *member, uint64_t index)
{
    return json_integer_value(json_array_get(json_object_get(map->reply, member), index));
}

struct map_cell map_cell(const struct map *map, uint64_t index)
{
    json_int_t owner = cell_value(map, "cell_owners", index);
    uint64_t left = json_get_count(map->reply, "mapped_bytes") - index * map->cell_bytes;
    struct map_cell cell = {
        .used_bytes = (uint64_t)cell_value(map, "cell_used_bytes", index),
        .key = key_of(map, owner),
        .owner = json_array_get(json_object_get(map->reply, "owners"), (size_t)owner),
    };

    cell.fill = (double)cell.used_bytes / (double)(left < map->cell_bytes ? left : map->cell_bytes);
    cell.level = cell.fill < 1 ? (unsigned)(cell.fill * MAP_FILL_LEVELS) : MAP_FILL_LEVELS;
    cell.level += cell.level == 0 && cell.used_bytes != 0;
    return cell;
}

struct map_caption map_caption(const struct map *map)
{
    uint64_t size = json_get_count(map->reply, "size_bytes");
    uint64_t beyond = size - json_get_count(map->reply, "mapped_bytes");
    struct map_caption caption;

    (void)snprintf(caption.use, sizeof caption.use, "heap %s by %s: %s of %s used (%.1f%%)",
                   json_get_text(map->reply, "heap"), map->by_fill ? "fill" : "owner",
                   size_format(map->used_bytes).text, size_format(size).text,
                   percent(map->used_bytes, size));
    if (map->cell_count == 0)
        strcpy(caption.scale, "nothing has been allocated yet");
    else if (beyond == 0)
        (void)snprintf(caption.scale, sizeof caption.scale, "a cell is %s",
                       size_format(map->cell_bytes).text);
    else
        (void)snprintf(caption.scale, sizeof caption.scale,
                       "a cell is %s; the last %s, never used, is left out",
                       size_format(map->cell_bytes).text, size_format(beyond).text);
    return caption;
}
