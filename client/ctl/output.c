#include "client/ctl/output.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/command.h"
#include "common/text.h"

static char *diversion;

__attribute__((format(printf, 2, 0))) static void error_print(const char *advice,
                                                              const char *format, va_list arguments)
{
    char text[FAILURE_SIZE], escaped[TEXT_ESCAPED_SIZE(FAILURE_SIZE)];
    (void)vsnprintf(text, sizeof text, format, arguments);
    if (diversion)
        memcpy(diversion, text, strlen(text) + 1);
    else
        fprintf(stderr, "shmheapctl: %s%s\n", text_escape(escaped, sizeof escaped, text), advice);
}

int fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_print("", format, arguments);
    va_end(arguments);
    return EXIT_FAILURE;
}

void fail_divert(char cause[FAILURE_SIZE])
{
    diversion = cause;
}

int fail_output(void)
{
    int error = errno;
    clearerr(stdout); /* so that it is reported once */
    return fail("cannot write the output: %s", strerror(error));
}

void usage_exit(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_print("; see shmheapctl --help", format, arguments);
    va_end(arguments);
    exit(EXIT_USAGE);
}

void *need_memory(void *memory)
{
    if (memory)
        return memory;
    fail_divert(NULL);
    exit(fail("out of memory"));
}

void json_print(const json_t *value)
{
    json_dumpf(value, stdout, JSON_OUTPUT_FLAGS | JSON_INDENT(2));
    putchar('\n');
}

void json_print_line(const json_t *value)
{
    json_dumpf(value, stdout, JSON_OUTPUT_FLAGS | JSON_COMPACT);
    putchar('\n');
}

void text_print(const char *text)
{
    size_t size = TEXT_ESCAPED_SIZE(strlen(text));
    char *escaped = need_memory(malloc(size));
    fputs(text_escape(escaped, size, text), stdout);
    free(escaped);
}

void json_array_sort(json_t *array, int (*compare)(const void *, const void *, void *),
                     void *context)
{
    size_t count = json_array_size(array);
    json_t **sorted = need_memory(calloc(count + 1, sizeof(json_t *)));

    for (size_t i = 0; i < count; i++)
        sorted[i] = json_incref(json_array_get(array, i));
    qsort_r(sorted, count, sizeof(json_t *), compare, context);
    for (size_t i = 0; i < count; i++)
        json_array_set_new(array, i, sorted[i]);
    free(sorted);
}

uint64_t json_get_count(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

const char *json_get_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

struct count_text count_format(uint64_t count)
{
    char digits[24];
    struct count_text grouped = {{0}};
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    for (int from = 0, to = 0; from < length; from++) {
        if (from > 0 && (length - from) % 3 == 0)
            grouped.text[to++] = ',';
        grouped.text[to++] = digits[from];
    }
    return grouped;
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

double percent(uint64_t part, uint64_t whole)
{
    return whole == 0 ? 0 : 100 * (double)part / (double)whole;
}
