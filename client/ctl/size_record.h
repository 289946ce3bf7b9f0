/* A size record: what was allocated, by requested size. Zero is the empty one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "common/size_row.h"

struct size_record {
    struct size_row *rows;
    size_t count, capacity;
    uint64_t dropped; /* allocations that are in no row */
};

void size_record_add(struct size_record *record, const struct size_row *row);

/* Sorts the rows by size, and adds up those of one size and class. */
void size_record_merge(struct size_record *record);

/* Adds a CSV file's rows ("-" is standard input) and merges. False after printing the cause. */
bool size_record_read(struct size_record *record, const char *path);

/* The sums of the rows, with a size and class of 0. */
struct size_row size_record_total(const struct size_record *record);

void size_record_free(struct size_record *record);
