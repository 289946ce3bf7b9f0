/* The names of one kind that a heap had when they were listed. */
#pragma once

#include "lib/name.h"
#include "snapshot/list.h"
#include "snapshot/output.h"

struct catalog_item {
    char *name;
    uint64_t ref;
    uint64_t length;
};

struct catalog {
    struct catalog_item *items; /* those with the same ref are neighbours */
    size_t count;
};

struct catalog catalog_make(struct output *output, enum name_space space);
void catalog_free(struct catalog *catalog);
