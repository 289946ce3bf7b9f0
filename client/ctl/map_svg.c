/* The map as a picture. A cell has its owner's colour, up to the height of its fill. */
#include <inttypes.h>
#include <stdio.h>

#include "client/ctl/map.h"
#include "client/ctl/output.h"
#include "common/size.h"
#include "common/text.h"

/* In pixels. */
enum {
    CELL = 12,
    MARGIN = 16,
    GRID_LEFT = 92,
    GRID_TOP = 64,
    LINE = 20,
    WIDTH_MIN = 876,
    LABELLED_ROWS = 4,
};

enum {
    LABEL_BYTES = 64 /* of a name in the legend; a cell's tooltip has all of it */
};

#define FREE_COLOUR "#eceff1"

static const char *const key_colours[MAP_KEYS + 1] = {
    "#2f6fb5", "#ee8a1c", "#3c9d5b", "#d1403f", "#8a5cb8", "#24b0bd",
    "#d9bd1f", "#e377b5", "#8a5a44", "#9ccb4a", "#1d3557", "#8d949b",
};

static const char *const fill_colours[MAP_FILL_LEVELS + 1] = {
    FREE_COLOUR, "#fde9a0", "#f2e38c", "#c9dd8e", "#9bd29b", "#68c2ab",
    "#3fadb8",   "#2c8fb6", "#286fa9", "#274f94", "#1b2f6b",
};

/* XML has no way to write U+FFFE or U+FFFF, which text_escape() lets through. */
static void xml_print(const char *text, size_t most_bytes)
{
    char shown[TEXT_ESCAPED_SIZE(sizeof(struct holder_text))];
    const char *next = text_escape(shown, sizeof shown, text);

    for (size_t length; *next && (size_t)(next - shown) < most_bytes; next += length) {
        uint32_t character;
        length = text_decode(next, &character);
        if (character == 0xfffe || character == 0xffff)
            printf("\\xef\\xbf\\x%02x", (unsigned char)next[2]);
        else if (character == '<' || character == '>' || character == '&')
            printf("&#%" PRIu32 ";", character);
        else
            fwrite(next, 1, length, stdout);
    }
    fputs(*next ? "&#8230;" : "", stdout);
}

static void text_draw(uint64_t x, uint64_t y, const char *attributes, const char *text,
                      size_t most_bytes)
{
    printf("<text x=\"%" PRIu64 "\" y=\"%" PRIu64 "\"%s>", x, y, attributes);
    xml_print(text, most_bytes);
    puts("</text>");
}

static void figure_draw(uint64_t right, uint64_t y, const char *text)
{
    text_draw(right, y, " text-anchor=\"end\"", text, SIZE_MAX);
}

/* The lowest `height` pixels of the cell whose top left corner is given. */
static void box_draw(uint64_t x, uint64_t y, unsigned height, const char *colour, bool pale)
{
    printf("<rect x=\"%" PRIu64 "\" y=\"%" PRIu64 "\" width=\"%d\" height=\"%u\" fill=\"%s\"%s/>",
           x, y + CELL - 1 - height, CELL - 1, height, colour, pale ? " opacity=\"0.25\"" : "");
}

static void cell_draw(const struct map *map, uint64_t index)
{
    struct map_cell cell = map_cell(map, index);
    uint64_t x = GRID_LEFT + index % map->columns * CELL,
             y = GRID_TOP + index / map->columns * CELL;

    if (index % (LABELLED_ROWS * map->columns) == 0)
        figure_draw(x - 8, y + CELL - 2, size_format(index * map->cell_bytes).text);
    printf("<g><title>0x%" PRIx64 ": %s used", index * map->cell_bytes,
           size_format(cell.used_bytes).text);
    if (cell.owner) {
        fputs(", most by ", stdout);
        xml_print(holder_format(cell.owner).text, SIZE_MAX);
    }
    fputs("</title>", stdout);
    if (map->by_fill || !cell.owner) {
        box_draw(x, y, CELL - 1, fill_colours[cell.level], false);
    } else {
        if (cell.level < MAP_FILL_LEVELS)
            box_draw(x, y, CELL - 1, key_colours[cell.key], true);
        box_draw(x, y, cell.level + 1, key_colours[cell.key], false);
    }
    puts("</g>");
}

static void keys_draw(const struct map *map, uint64_t y)
{
    for (unsigned i = 0; i <= MAP_OTHERS; i++) {
        const struct map_key *key = &map->keys[i];
        char text[64];
        if (key->used_blocks == 0)
            continue;
        box_draw(GRID_LEFT, y - CELL + 2, CELL - 1, key_colours[i], false);
        figure_draw(GRID_LEFT + 88, y, size_format(key->used_bytes).text);
        (void)snprintf(text, sizeof text, "%.1f%%", percent(key->used_bytes, map->used_bytes));
        figure_draw(GRID_LEFT + 146, y, text);
        (void)snprintf(text, sizeof text, "%s block%s", count_format(key->used_blocks).text,
                       plural(key->used_blocks));
        figure_draw(GRID_LEFT + 276, y, text);
        text_draw(GRID_LEFT + 296, y, "", key->label.text, LABEL_BYTES);
        y += LINE;
    }
}

static void scale_draw(uint64_t y)
{
    figure_draw(GRID_LEFT - 8, y, "free");
    for (unsigned level = 0; level <= MAP_FILL_LEVELS; level++)
        box_draw(GRID_LEFT + level * CELL, y - CELL + 2, CELL - 1, fill_colours[level], false);
    text_draw(GRID_LEFT + (MAP_FILL_LEVELS + 1) * CELL + 8, y, "", "full", SIZE_MAX);
}

static unsigned legend_lines(const struct map *map)
{
    unsigned lines = 0;
    for (unsigned i = 0; i <= MAP_OTHERS; i++)
        lines += map->keys[i].used_blocks != 0;
    return map->by_fill ? 1 : lines;
}

void map_print_svg(const struct map *map)
{
    struct map_caption caption = map_caption(map);
    uint64_t bottom = GRID_TOP + (map->cell_count + map->columns - 1) / map->columns * CELL;
    uint64_t width = GRID_LEFT + map->columns * CELL + MARGIN;
    uint64_t height = bottom + legend_lines(map) * LINE + 8 + MARGIN;

    width = width > WIDTH_MIN ? width : WIDTH_MIN;
    printf("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%" PRIu64 "\" height=\"%" PRIu64
           "\" viewBox=\"0 0 %" PRIu64 " %" PRIu64 "\" font-family=\"sans-serif\" font-size=\"12\" "
           "fill=\"#263238\">\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n",
           width, height, width, height);
    text_draw(MARGIN, 28, " font-size=\"15\" font-weight=\"bold\"", caption.use, SIZE_MAX);
    text_draw(MARGIN, 48, "", caption.scale, SIZE_MAX);
    for (uint64_t i = 0; i < map->cell_count; i++)
        cell_draw(map, i);
    if (map->by_fill)
        scale_draw(bottom + 8 + LINE);
    else
        keys_draw(map, bottom + 8 + LINE);
    puts("</svg>");
}
