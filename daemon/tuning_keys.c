/* Reading and printing the keys of a tuned layout. */
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/size.h"
#include "daemon/tuning.h"

#define BLANKS " \t"
#define DIGITS "0123456789"

enum {
    GROWTH_PERCENT_MAX = 10000
};

static bool take_word(const char **text, const char *word)
{
    *text += strspn(*text, BLANKS);
    if (strncasecmp(*text, word, strlen(word)) != 0)
        return false;
    *text += strlen(word);
    return true;
}

/* The length of the size that begins `text`. Its unit may follow a blank. */
static size_t size_length(const char *text)
{
    size_t length = strspn(text, DIGITS);
    if (text[length] == '.' && isdigit((unsigned char)text[length + 1]))
        length += 1 + strspn(text + length + 1, DIGITS);

    size_t unit = length + strspn(text + length, BLANKS);
    size_t letters = strspn(text + unit, "KMGTBIkmgtbi");
    return letters != 0 && !isalpha((unsigned char)text[unit + letters]) ? unit + letters : length;
}

/* A leading zero is what a thousands separator leaves, as in 2,048. */
static bool take_size(const char **text, uint32_t *size, struct failure *failure)
{
    char number[32];
    uint64_t bytes;

    *text += strspn(*text, BLANKS);
    size_t length = size_length(*text);
    (void)snprintf(number, sizeof number, "%.*s", (int)length, *text);
    if (length >= sizeof number || !size_parse(number, &bytes) ||
        (number[0] == '0' && isdigit((unsigned char)number[1])))
        return failure_set(failure, EINVAL, "expected a size such as 48 or 4K, found \"%.32s\"",
                           *text);
    if (bytes > CLASS_SIZE_MAX)
        return failure_set(failure, EINVAL,
                           "%s is above the largest possible class, %s; larger blocks are runs of "
                           "pages, or can come from a pool",
                           number, size_format(CLASS_SIZE_MAX).text);
    if (bytes == 0 || bytes % BLOCK_ALIGNMENT != 0)
        return failure_set(failure, EINVAL, "%s is not a positive multiple of %d bytes", number,
                           BLOCK_ALIGNMENT);
    *size = (uint32_t)bytes;
    *text += length;
    return true;
}

static bool take_count(const char **text, uint32_t *count, struct failure *failure)
{
    char *end;

    *text += strspn(*text, BLANKS);
    unsigned long long value = strtoull(*text, &end, 10);
    if (!isdigit((unsigned char)**text) || value > UINT32_MAX ||
        (*end && !strchr("," BLANKS, *end)) || (*end == ',' && isdigit((unsigned char)end[1])))
        return failure_set(failure, EINVAL,
                           "\"%.32s\" is not a count of blocks; write one from 0 to %" PRIu32
                           ", in digits alone",
                           *text, UINT32_MAX);
    *count = (uint32_t)value;
    *text = end;
    return true;
}

/* SIZE[..SIZE [step SIZE]] [reserve COUNT] */
static bool take_range(const char **text, struct class_range *range, struct failure *failure)
{
    *range = (struct class_range){.step = BLOCK_ALIGNMENT};
    if (!take_size(text, &range->first, failure))
        return false;
    range->last = range->first;
    if ((take_word(text, "..") || take_word(text, "-")) &&
        (!take_size(text, &range->last, failure) ||
         (take_word(text, "step") && !take_size(text, &range->step, failure))))
        return false;
    if (range->last < range->first)
        return failure_set(failure, EINVAL, "%" PRIu32 "..%" PRIu32 " runs backwards", range->first,
                           range->last);
    if ((range->last - range->first) % range->step != 0)
        return failure_set(failure, EINVAL,
                           "steps of %" PRIu32 " from %" PRIu32 " do not end at %" PRIu32,
                           range->step, range->first, range->last);
    range->has_reserve = take_word(text, "reserve");
    return !range->has_reserve || take_count(text, &range->reserve, failure);
}

static uint32_t range_classes(const struct class_range *range)
{
    return (range->last - range->first) / range->step + 1;
}

/* Keeps the ranges in ascending order. */
static bool ranges_add(struct class_ranges *ranges, const struct class_range *range,
                       struct failure *failure)
{
    uint32_t classes = range_classes(range), place = 0;

    for (const struct class_range *other = ranges->items; other < ranges->items + ranges->count;
         other++) {
        if (range->first <= other->last && other->first <= range->last)
            return failure_set(failure, EINVAL,
                               "%" PRIu32 "..%" PRIu32 " overlaps %" PRIu32 "..%" PRIu32,
                               range->first, range->last, other->first, other->last);
        classes += range_classes(other);
        place += other->first < range->first;
    }
    if (classes > CLASS_MAX)
        return failure_set(failure, EINVAL,
                           "that makes %" PRIu32 " classes, and a heap has at most %d; take a "
                           "larger step",
                           classes, CLASS_MAX);
    memmove(&ranges->items[place + 1], &ranges->items[place],
            (ranges->count++ - place) * sizeof *range);
    ranges->items[place] = *range;
    return true;
}

/* Moves to the next item of a list, which commas or blanks divide. */
static bool list_goes_on(const char **text)
{
    *text += strspn(*text, "," BLANKS);
    return **text != '\0';
}

static bool classes_parse(const char *text, void *field, struct failure *failure)
{
    struct class_range range;

    do {
        if (!take_range(&text, &range, failure) || !ranges_add(field, &range, failure))
            return false;
    } while (list_goes_on(&text));
    return true;
}

static void classes_print(FILE *output, const char *key, const void *field)
{
    const struct class_ranges *ranges = field;

    for (const struct class_range *range = ranges->items; range < ranges->items + ranges->count;
         range++) {
        fprintf(output, "%s = %" PRIu32, key, range->first);
        if (range->last != range->first)
            fprintf(output, "..%" PRIu32 " step %" PRIu32, range->last, range->step);
        if (range->has_reserve)
            fprintf(output, " reserve %" PRIu32, range->reserve);
        fputc('\n', output);
    }
}

const struct setting_type setting_classes = {classes_parse, classes_print, true};

static bool pivots_parse(const char *text, void *field, struct failure *failure)
{
    struct pivots *pivots = field;
    uint32_t size = 0;

    do {
        if (!take_size(&text, &size, failure))
            return false;
        if (pivots->count == CLASS_MAX)
            return failure_set(failure, EINVAL, "a heap has at most %d", CLASS_MAX);
        if (pivots->count != 0 && size <= pivots->sizes[pivots->count - 1])
            return failure_set(failure, EINVAL, "%" PRIu32 " follows %" PRIu32 "; they must ascend",
                               size, pivots->sizes[pivots->count - 1]);
        pivots->sizes[pivots->count++] = size;
    } while (list_goes_on(&text));
    return true;
}

static void pivots_print(FILE *output, const char *key, const void *field)
{
    const struct pivots *pivots = field;

    for (uint32_t i = 0; i < pivots->count; i++)
        fprintf(output, "%s = %" PRIu32 "\n", key, pivots->sizes[i]);
}

const struct setting_type setting_pivots = {pivots_parse, pivots_print, true};

static bool blocks_parse(const char *text, void *field, struct failure *failure)
{
    const char *rest = text;

    return take_count(&rest, field, failure) &&
           (!*rest || failure_set(failure, EINVAL, "\"%.32s\" is not one count of blocks", text));
}

static void blocks_print(FILE *output, const char *key, const void *field)
{
    setting_count.print(output, key, field);
}

const struct setting_type setting_blocks = {blocks_parse, blocks_print, false};

static const struct {
    const char *word;
    struct growth growth;
} growths[] = {
    {"flat", {false, 100}},     {"linear", {true, 0}},  {"double", {false, 200}},
    {"doubling", {false, 200}}, {"halve", {false, 50}}, {"halving", {false, 50}},
};

static bool growth_parse(const char *text, void *field, struct failure *failure)
{
    struct growth *growth = field;
    char *end;

    for (size_t i = 0; i < sizeof growths / sizeof *growths; i++) {
        if (strcasecmp(text, growths[i].word) == 0) {
            *growth = growths[i].growth;
            return true;
        }
    }

    unsigned long percent = strtoul(text, &end, 10);
    if (!isdigit((unsigned char)*text) || percent > GROWTH_PERCENT_MAX ||
        strcmp(end + strspn(end, BLANKS), "%") != 0)
        return failure_set(
            failure, EINVAL,
            "\"%.32s\" is not flat, linear, double, halve or a percentage up to %d%%", text,
            GROWTH_PERCENT_MAX);
    *growth = (struct growth){false, (uint32_t)percent};
    return true;
}

static void growth_print(FILE *output, const char *key, const void *field)
{
    const struct growth *growth = field;

    for (size_t i = 0; i < sizeof growths / sizeof *growths; i++) {
        if (growth->linear == growths[i].growth.linear &&
            growth->percent == growths[i].growth.percent) {
            fprintf(output, "%s = %s\n", key, growths[i].word);
            return;
        }
    }
    setting_percent.print(output, key, &growth->percent);
}

const struct setting_type setting_growth = {growth_parse, growth_print, false};
