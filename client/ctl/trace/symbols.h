/* From a frame to functions, files and lines. */
#pragma once

#include "client/ctl/trace/image.h"

enum {
    PLACES_MAX = 16
};

/* The texts last as long as the image, and are a user's: escape them. */
struct place {
    const char *function, *file, *image; /* each NULL if unknown */
    int line;
    uint64_t address; /* as the image was linked, which is what addr2line takes */
};

/* Fills in one place for a frame's function, after one for each call inlined there. Returns how
 * many. */
size_t symbols_resolve(const struct images *images, struct frame frame,
                       struct place places[PLACES_MAX]);

/* The same for an address as the image was linked. */
size_t symbols_at(struct image *image, uint64_t address, struct place places[PLACES_MAX]);

/* Frees what resolving has kept in an image. */
void symbols_forget(struct image *image);
