/* The files that hold the traced processes' code. Each stays open until the report is done. */
#pragma once

#include <elfutils/libdwfl.h>
#include <stdbool.h>
#include <stdint.h>

#include "client/ctl/trace/maps.h"

struct programs;

struct image {
    int fd;
    char *path;
    Elf *elf;   /* NULL if the file is not ELF */
    Dwfl *dwfl; /* once symbols.c has needed it */
    Dwfl_Module *module;
    void *answers;   /* a tsearch() tree, of symbols.c */
    bool has_probes; /* known once watch.c has tried them */
    bool frees_tried, allocs_tried;
};

struct images {
    struct programs *programs;
    struct ring_buffer *notices;
    struct image **by_number; /* TRACE_IMAGES of them */
    struct rule *rules;       /* the kernel's array; NULL if no stacks are walked */
    uint32_t rule_count;
    uint32_t without_rules; /* images that there was no room for */
};

/* False after printing the cause. */
bool images_open(struct images *images, struct programs *programs, bool for_stacks);
void images_close(struct images *images);

/* The image of a file, loaded if it is new, or NULL. Takes the descriptor, which may be an error.
 */
struct image *images_add(struct images *images, int fd);

/* Loads the images that the programs have met since the last call. */
void images_take_notices(struct images *images);

/* NULL if the file could not be opened. */
struct image *images_find(const struct images *images, uint32_t number);
