#include "client/ctl/size_record.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/output.h"

enum field {
    FIELD_VERSION,
    FIELD_SIZE,
    FIELD_CLASS,
    FIELD_COUNT,
    FIELD_FALLBACKS,
    FIELD_REQUESTED,
    FIELD_OCCUPIED,
    FIELD_PEAK,
    FIELD_END,
};

void size_record_add(struct size_record *record, const struct size_row *row)
{
    if (record->count == record->capacity) {
        record->capacity = 2 * record->capacity + 64;
        record->rows = need_memory(reallocarray(record->rows, record->capacity, sizeof *row));
    }
    record->rows[record->count++] = *row;
}

static int row_compare(const void *left, const void *right)
{
    const struct size_row *a = left, *b = right;
    if (a->size != b->size)
        return a->size < b->size ? -1 : 1;
    return (a->class_size > b->class_size) - (a->class_size < b->class_size);
}

static void add_saturating(uint64_t *sum, uint64_t value)
{
    if (__builtin_add_overflow(*sum, value, sum))
        *sum = UINT64_MAX;
}

static void row_add(struct size_row *sum, const struct size_row *row)
{
    add_saturating(&sum->count, row->count);
    add_saturating(&sum->fallbacks, row->fallbacks);
    add_saturating(&sum->requested_bytes, row->requested_bytes);
    add_saturating(&sum->occupied_bytes, row->occupied_bytes);
    add_saturating(&sum->peak_blocks, row->peak_blocks);
}

void size_record_merge(struct size_record *record)
{
    size_t last = 0;
    if (record->count == 0)
        return;
    qsort(record->rows, record->count, sizeof *record->rows, row_compare);
    for (size_t i = 1; i < record->count; i++) {
        if (row_compare(&record->rows[last], &record->rows[i]) == 0)
            row_add(&record->rows[last], &record->rows[i]);
        else
            record->rows[++last] = record->rows[i];
    }
    record->count = last + 1;
}

struct size_row size_record_total(const struct size_record *record)
{
    struct size_row total = {0};
    for (size_t i = 0; i < record->count; i++)
        row_add(&total, &record->rows[i]);
    return total;
}

/* Returns what is wrong with the line, or NULL. */
static const char *line_parse(struct size_record *record, char *line)
{
    uint64_t fields[FIELD_END] = {0};
    unsigned given = 0;

    for (int i = 0; i < FIELD_END; i++) {
        const char *text = strsep(&line, ",");
        if (!text)
            return "it has fewer than 8 fields";
        errno = 0;
        fields[i] = strtoull(text, NULL, 10);
        if (text[strspn(text, "0123456789")] || errno)
            return "a field is not a whole number below 2^64";
        if (fields[FIELD_VERSION] != SIZE_ROW_VERSION)
            return "its version is not 1; use the release that wrote it";
        given |= *text ? 1U << i : 0;
    }
    if (line)
        return "it has more than 8 fields";
    if (given == (1U << FIELD_VERSION | 1U << FIELD_COUNT)) {
        add_saturating(&record->dropped, fields[FIELD_COUNT]);
        return NULL;
    }
    if (given != (1U << FIELD_END) - 1)
        return "a field is empty";
    if (fields[FIELD_OCCUPIED] < fields[FIELD_REQUESTED])
        return "occupied_bytes is less than requested_bytes";
    size_record_add(record,
                    &(struct size_row){fields[FIELD_SIZE], fields[FIELD_CLASS], fields[FIELD_COUNT],
                                       fields[FIELD_FALLBACKS], fields[FIELD_REQUESTED],
                                       fields[FIELD_OCCUPIED], fields[FIELD_PEAK]});
    return NULL;
}

static bool lines_read(struct size_record *record, FILE *file, const char *path)
{
    char line[SIZE_ROW_TEXT_MAX];

    for (size_t number = 1; fgets(line, sizeof line, file); number++) {
        const char *problem = NULL;
        size_t length = strcspn(line, "\r\n");
        bool whole = line[length] || feof(file);
        line[length] = '\0';

        if (length == strlen(SIZE_ROW_HEADER) - 1 && memcmp(line, SIZE_ROW_HEADER, length) == 0)
            continue;
        if (number == 1)
            problem = "it is not the header of a size record";
        else if (!whole)
            problem = "it is too long, or is not text";
        else if (length > 0)
            problem = line_parse(record, line);
        if (problem) {
            fail("cannot read line %zu of %s: %s", number, path, problem);
            return false;
        }
    }
    if (ferror(file))
        fail("cannot read %s: %s", path, strerror(errno));
    return !ferror(file);
}

bool size_record_read(struct size_record *record, const char *path)
{
    bool piped = strcmp(path, "-") == 0;
    FILE *file = piped ? stdin : fopen(path, "re");
    if (!file) {
        fail("cannot open %s: %s", path, strerror(errno));
        return false;
    }
    bool read = lines_read(record, file, piped ? "standard input" : path);
    if (!piped)
        fclose(file);
    size_record_merge(record);
    return read;
}

void size_record_free(struct size_record *record)
{
    free(record->rows);
    *record = (struct size_record){0};
}
