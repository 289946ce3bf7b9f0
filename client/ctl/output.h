/* What every command prints: errors, JSON, and figures. */
#pragma once

#include <jansson.h>
#include <stdint.h>

/* ASCII alone, so that no byte of a name can act on a terminal. */
#define JSON_OUTPUT_FLAGS JSON_ENSURE_ASCII

/* Prints an error, escaped so that any argument may be a user's text. Returns EXIT_FAILURE. */
__attribute__((format(printf, 1, 2))) int fail(const char *format, ...);

enum {
    FAILURE_SIZE = 2048
};

/* Makes fail() put its text in `cause`, unescaped, and print nothing. NULL ends that. */
void fail_divert(char cause[FAILURE_SIZE]);

/* fail() for a write to standard output that has just failed. */
int fail_output(void);

/* Prints an error that points to the help, and exits with EXIT_USAGE. */
__attribute__((format(printf, 1, 2))) _Noreturn void usage_exit(const char *format, ...);

/* Returns `memory`, or exits with an error if it is NULL. */
void *need_memory(void *memory);

void json_print(const json_t *value);
void json_print_line(const json_t *value);

/* Prints a user's text, escaped. */
void text_print(const char *text);

/* `compare` is as for qsort_r(), and gets pointers to the elements' json_t pointers. */
void json_array_sort(json_t *array, int (*compare)(const void *, const void *, void *),
                     void *context);

/* A member of a reply: 0 or "" if it is absent. */
uint64_t json_get_count(const json_t *object, const char *key);
const char *json_get_text(const json_t *object, const char *key);

struct count_text {
    char text[32];
};

/* "1,234,567". Returned by value, to be used as count_format(n).text. */
struct count_text count_format(uint64_t count);

/* "s" unless `count` is 1. */
const char *plural(uint64_t count);

/* 0 if `whole` is. */
double percent(uint64_t part, uint64_t whole);
