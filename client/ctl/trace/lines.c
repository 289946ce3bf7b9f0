#include "client/ctl/trace/lines.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/ctl/output.h"
#include "client/ctl/trace/symbols.h"
#include "common/json_text.h"
#include "common/symbol.h"

static int by_place(const void *left, const void *right, void *unused)
{
    const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;
    uint64_t first = json_get_count(a, "address"), second = json_get_count(b, "address");
    int order = strcmp(json_get_text(a, "path"), json_get_text(b, "path"));

    (void)unused;
    return order != 0 ? order : (first > second) - (first < second);
}

/* Does the frames from `index` on that are in one file, and returns the index of the next. */
static size_t add_for_file(json_t *frames, size_t index)
{
    char *path = need_memory(strdup(json_get_text(json_array_get(frames, index), "path")));
    struct image image = {.fd = symbol_file_open(path), .path = path};
    struct place places[PLACES_MAX];
    const struct place *place = NULL;

    image.elf = image.fd >= 0 ? elf_begin(image.fd, ELF_C_READ, NULL) : NULL;
    for (json_t *frame;
         (frame = json_array_get(frames, index)) && strcmp(json_get_text(frame, "path"), path) == 0;
         index++) {
        uint64_t address = json_get_count(frame, "address");

        /* The last is in the function that the symbol table names, not in one inlined there. */
        if (!place || place->address != address)
            place = &places[symbols_at(&image, address, places) - 1];
        if (place->file)
            json_object_update_new(
                frame, json_pack("{so si}", "file", json_text(place->file), "line", place->line));
    }
    symbols_forget(&image);
    elf_end(image.elf);
    if (image.fd >= 0)
        close(image.fd);
    free(path);
    return index;
}

void lines_add(json_t *frames)
{
    elf_version(EV_CURRENT);
    json_array_sort(frames, by_place, NULL);
    for (size_t index = 0; index < json_array_size(frames);)
        index = add_for_file(frames, index);
}
