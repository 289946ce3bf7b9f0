/* One key of the configuration, and the types of value that a key can have. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

#include "common/failure.h"

enum {
    SETTING_PATH_SIZE = 200 /* more than a line of the configuration holds */
};

struct setting_type {
    /* On failure, says what is wrong with the value; the caller adds the key and the place. */
    bool (*parse)(const char *text, void *field, struct failure *failure);
    /* Writes the value in a form that parse() reads back. */
    void (*print)(FILE *output, const char *key, const void *field);
    bool is_list; /* the key may be repeated, and each use adds to it */
};

struct setting {
    const char *key; /* NULL ends a table */
    const struct setting_type *type;
    size_t offset;       /* of the field in its section's struct */
    const char *initial; /* NULL leaves the field zeroed */
};

extern const struct setting_type setting_size;    /* uint64_t */
extern const struct setting_type setting_count;   /* uint32_t, above 0 */
extern const struct setting_type setting_percent; /* uint32_t, 0 to 100 */
extern const struct setting_type setting_seconds; /* uint32_t */
extern const struct setting_type setting_period;  /* uint32_t, seconds above 0 */
extern const struct setting_type setting_path;    /* char[SETTING_PATH_SIZE] */
extern const struct setting_type setting_boolean; /* bool */
extern const struct setting_type setting_users;   /* struct id_set */
extern const struct setting_type setting_groups;  /* struct id_set */

/* Gives every field of a zeroed section its initial value. */
void settings_init(const struct setting *table, void *section);

/* Finds a key in any letter case, with "-" or " " for "_". The failure lists the keys there are. */
const struct setting *settings_find(const struct setting *table, const char *key,
                                    struct failure *failure);

bool setting_assign(const struct setting *setting, void *section, const char *text,
                    struct failure *failure);

void settings_print(const struct setting *table, const void *section, FILE *output);
