/* The map in a terminal. Its letters say everything; colour only repeats them. */
#include <stdio.h>

#include "client/ctl/map.h"
#include "client/ctl/output.h"
#include "common/size.h"

enum {
    PLAIN = 0
};

struct symbol {
    char character;
    int colour; /* of the background, as SGR numbers it */
};

static struct symbol key_symbol(unsigned key, bool dense)
{
    static const int colours[MAP_KEYS + 1] = {104, 103, 102, 105, 106, 101, 46, 43, 42, 45, 41, 47};
    const char *characters = dense ? "ABCDEFGHIJK*" : "abcdefghijk+";
    return (struct symbol){characters[key], colours[key]};
}

static struct symbol cell_symbol(const struct map *map, uint64_t index)
{
    static const int colours[MAP_FILL_LEVELS + 1] = {PLAIN, 101, 101, 101, 103, 103,
                                                     103,   102, 102, 102, 42};
    struct map_cell cell = map_cell(map, index);

    if (map->by_fill || !cell.owner)
        return (struct symbol){".123456789#"[cell.level], colours[cell.level]};
    return key_symbol(cell.key, cell.level >= MAP_FILL_LEVELS / 2);
}

/* `pen` is the colour in force, or NULL for none at all. */
static void symbol_print(struct symbol symbol, int *pen)
{
    if (pen && *pen != symbol.colour) {
        *pen = symbol.colour;
        if (symbol.colour == PLAIN)
            fputs("\033[0m", stdout);
        else
            printf("\033[30;%dm", symbol.colour);
    }
    putchar(symbol.character);
}

static void keys_print(const struct map *map, int *pen)
{
    for (unsigned i = 0; i <= MAP_OTHERS; i++) {
        const struct map_key *key = &map->keys[i];
        if (key->used_blocks == 0)
            continue;
        symbol_print(key_symbol(i, true), pen);
        symbol_print((struct symbol){' ', PLAIN}, pen);
        printf("%10s %5.1f%% %11s block%-1s  ", size_format(key->used_bytes).text,
               percent(key->used_bytes, map->used_bytes), count_format(key->used_blocks).text,
               plural(key->used_blocks));
        text_print(key->label.text);
        putchar('\n');
    }
    puts(". is free; a small letter is less than half full");
}

void map_print_text(const struct map *map, bool colour)
{
    struct map_caption caption = map_caption(map);
    int in_force = PLAIN, *pen = colour ? &in_force : NULL;

    printf("%s\n%s\n", caption.use, caption.scale);
    for (uint64_t i = 0; i < map->cell_count; i++) {
        if (i % map->columns == 0)
            printf("%10s  ", size_format(i * map->cell_bytes).text);
        symbol_print(cell_symbol(map, i), pen);
        if ((i + 1) % map->columns == 0 || i + 1 == map->cell_count)
            symbol_print((struct symbol){'\n', PLAIN}, pen);
    }
    if (map->cell_count != 0 && map->by_fill)
        puts(". is free, # is full, and 1 to 9 are tenths");
    else if (map->cell_count != 0)
        keys_print(map, pen);
}
