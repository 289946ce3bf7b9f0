#include <stdlib.h>
#include <string.h>

#include "client/ctl/control.h"
#include "client/ctl/map.h"
#include "client/ctl/option.h"
#include "client/ctl/output.h"
#include "client/ctl/terminal.h"
#include "common/json_text.h"

enum {
    CELLS_MAX = 16384, /* the daemon's limit */
    COLUMNS_MIN = 8,
    COLUMNS_MAX = 256,
    MARGIN_COLUMNS = 12, /* for a row's offset */
    CAPTION_ROWS = 4,    /* two above, one below, and the next prompt */
    USUAL_KEYS = 4,
    ROWS_MIN = 4,
    SVG_COLUMNS = 64,
    SVG_ROWS = 64,
};

/* A power of two of columns makes each row begin at a round offset. */
static struct terminal_size grid_fit(struct terminal_size room, unsigned keys)
{
    struct terminal_size grid = {COLUMNS_MIN, ROWS_MIN};

    while (grid.columns < COLUMNS_MAX && 2 * grid.columns + MARGIN_COLUMNS <= room.columns)
        grid.columns *= 2;
    if (room.rows > ROWS_MIN + CAPTION_ROWS + keys)
        grid.rows = room.rows - CAPTION_ROWS - keys;
    if (grid.rows > CELLS_MAX / grid.columns)
        grid.rows = CELLS_MAX / grid.columns;
    return grid;
}

static json_t *map_fetch(const struct invocation *invocation, uint64_t cells)
{
    return control_call_once(invocation, "GetMap",
                             need_memory(json_pack("{so sI}", "heap", json_text(invocation->heap),
                                                   "cells", (json_int_t)cells)));
}

/* How long the key is, is known only from a reply. Asks again if it leaves the grid too little. */
static json_t *map_refit(const struct invocation *invocation, json_t *reply)
{
    size_t owners = json_array_size(json_object_get(reply, "owners"));
    struct terminal_size grid =
        grid_fit(terminal_size(), owners <= MAP_KEYS ? (unsigned)owners : MAP_KEYS + 1);
    uint64_t cells = (uint64_t)grid.columns * grid.rows;

    if (json_array_size(json_object_get(reply, "cell_owners")) <= cells)
        return reply;
    json_decref(reply);
    return map_fetch(invocation, cells);
}

static int map_run(const struct invocation *invocation)
{
    const char *by = invocation_option(invocation, "by");
    bool svg = invocation_option(invocation, "svg"), by_fill = by && strcmp(by, "fill") == 0;
    struct terminal_size grid =
        svg ? (struct terminal_size){SVG_COLUMNS, SVG_ROWS} : grid_fit(terminal_size(), USUAL_KEYS);
    uint64_t cells = option_number(invocation, "cells", 1, CELLS_MAX, grid.columns * grid.rows);
    struct map map;

    if (by && !by_fill && strcmp(by, "owner") != 0)
        usage_exit("--by takes owner or fill, not \"%.64s\"", by);
    if (svg && invocation->json)
        usage_exit("--svg does not go with --json");

    json_t *reply = map_fetch(invocation, cells);
    if (reply && !svg && !by_fill && !invocation->json && !invocation_option(invocation, "cells") &&
        terminal_is_capable())
        reply = map_refit(invocation, reply);
    if (!reply)
        return EXIT_FAILURE;
    map_init(&map, reply, grid.columns, by_fill);
    if (invocation->json)
        json_print_line(reply);
    else if (svg)
        map_print_svg(&map);
    else
        map_print_text(&map, terminal_has_colour());
    json_decref(reply);
    return EXIT_SUCCESS;
}

static const struct command_option options[] = {
    {"by", "owner|fill", "what a cell shows; default: owner"},
    {"cells", "COUNT", "use at most so many cells, up to 16384"},
    {"svg", NULL, "print an SVG picture"},
    {0},
};

const struct command command_map = {
    .name = "map",
    .summary = "draw the heap's pages by owner or by fill",
    .options = options,
    .run = map_run,
};
