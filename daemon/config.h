/* What the daemon is told to serve. To add a key, add a field here and a row in config.c. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "common/failure.h"
#include "common/hello.h"
#include "daemon/access.h"
#include "daemon/endpoint.h"
#include "daemon/setting.h"
#include "daemon/tuning.h"

#define HEAP_NAME_DEFAULT "default"

enum {
    HEAPS_MAX = 64
};

/* Plain values only: these are copied by assignment. */
struct heap_settings {
    char name[HELLO_HEAP_NAME_SIZE];
    unsigned line;     /* of the section's heading, or 0 */
    uint64_t size;     /* 0 until heap_settings_complete() chooses */
    uint64_t max_size; /* likewise */
    bool is_sized;     /* either was given */
    uint64_t quota;    /* per client; 0 is none */
    bool prefault;
    bool overcommit;
    bool metrics; /* shown over HTTP */
    bool compact; /* in the background */
    uint64_t compact_threshold;
    uint32_t check_interval, warn_stuck;   /* seconds */
    uint32_t warn_use, warn_fragmentation; /* percent; 0 is never */
    char snapshot[SETTING_PATH_SIZE];      /* empty for none */
    uint32_t snapshot_interval;            /* seconds; 0 is never */
    bool snapshot_on_stop, restore_on_start;
    struct grant readers, writers;
    struct tuning tuning;
    uint64_t reserved_bytes; /* by the tuning; set with the sizes */
};

struct daemon_settings {
    struct grant admins;
    uint32_t connections_per_user;
    union endpoint metrics_listen;
};

struct config {
    struct daemon_settings daemon;
    unsigned heap_count;
    struct heap_settings heaps[HEAPS_MAX];
};

extern const struct setting daemon_keys[], heap_keys[];
extern const struct setting_type setting_heap_size; /* uint64_t, within the limits of a heap */

/* Checks the name, folds it to lower case and gives every key its initial value. */
bool heap_settings_init(struct heap_settings *settings, const char *name, struct failure *failure);

/* Chooses the sizes that were left out, and checks them against each other and the layout. */
bool heap_settings_complete(struct heap_settings *settings, struct failure *failure);

/* The shape of a new heap with these settings, whose sizes have been chosen. */
bool heap_settings_shape(const struct heap_settings *settings, struct shape *shape,
                         struct failure *failure);

/* The memory that must be there for the heap at this size: only its reserve if it may stay sparse.
 */
uint64_t heap_settings_promise(const struct heap_settings *settings, uint64_t size);

/* Checks that the heap could be `size` bytes when other heaps are promised `promised` already. A
 * heap that may overcommit passes with a warning. */
bool heap_settings_fit(const struct heap_settings *settings, uint64_t size, uint64_t promised,
                       struct failure *failure);

void heap_settings_print(const struct heap_settings *settings, FILE *output);

/* A configuration with no heaps, to be released with free(). */
struct config *config_new(struct failure *failure);

struct heap_settings *config_find_heap(struct config *config, const char *name);
struct heap_settings *config_add_heap(struct config *config, const char *name,
                                      struct failure *failure);

/* Reads `path`, if it is not NULL, and completes and checks the result. `size` is the command
 * line's, for the default heap, or 0. */
struct config *config_load(const char *path, uint64_t size, struct failure *failure);

void config_print(const struct config *config, FILE *output);
