/* top's three tables. Each has the name last, where it may be cut, and on a screen of under 80
 * columns gives up its lesser figures to keep room for that. */
#include <inttypes.h>
#include <pwd.h>
#include <shmheap.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/top.h"
#include "common/json_text.h"
#include "common/size.h"
#include "common/text.h"

const char *const top_order_names[ORDER_COUNT] = {"held", "growth", "allocations"};

static double figure(const json_t *row, const char *member)
{
    return json_number_value(json_object_get(row, member));
}

struct count_text top_format_count(const json_t *row, const char *member)
{
    struct count_text result = {"-"};
    double value = figure(row, member);
    const char *unit = "kMGTPE";

    if (!json_object_get(row, member))
        return result;
    if (value < 99999.5)
        return count_format((uint64_t)(value + 0.5));
    for (value /= 1000; value >= 999.95 && unit[1]; unit++)
        value /= 1000;
    (void)snprintf(result.text, sizeof result.text, "%.1f%c", value, *unit);
    return result;
}

struct count_text top_format_growth(const json_t *row)
{
    const json_t *rate = json_object_get(row, "used_bytes_per_second");
    double value = json_number_value(rate);
    uint64_t bytes = (uint64_t)(value < 0 ? -value : value);
    struct count_text result = {"-"};

    if (rate)
        (void)snprintf(result.text, sizeof result.text, "%s%s",
                       bytes == 0  ? ""
                       : value < 0 ? "-"
                                   : "+",
                       size_format(bytes).text);
    return result;
}

static void name_format(struct top_row *text, const json_t *row)
{
    char name[SHMHEAP_NAME_MAX + 1];
    text_escape(text->name, sizeof text->name, json_get_name(row, name, sizeof name));
}

__attribute__((format(printf, 1, 2))) static struct count_text cell(const char *format, ...)
{
    struct count_text result;
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

/* By each of the members in turn, the greatest first, and then by name and id. */
static int row_compare(const void *left, const void *right, void *members)
{
    const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;

    for (const char *const *member = members; *member; member++) {
        if (figure(a, *member) != figure(b, *member))
            return figure(a, *member) > figure(b, *member) ? -1 : 1;
    }
    int order = strcmp(json_get_text(a, "name"), json_get_text(b, "name"));
    return order != 0 ? order : (int)(figure(a, "id") - figure(b, "id"));
}

static json_t *rows_sort(json_t *rows, const char *first, const char *second)
{
    json_array_sort(rows, row_compare, (const char *[]){first, second, NULL});
    return rows;
}

/* Names, channels, arenas and pools fill heaps too, so they stand among the clients. */
static json_t *holders_rows(const json_t *overview, enum top_order order)
{
    static const char *const members[ORDER_COUNT] = {"used_bytes", "used_bytes_per_second",
                                                     "allocations_per_second"};
    json_t *rows = need_memory(json_array()), *kind;
    size_t index;

    json_array_extend(rows, json_object_get(overview, "clients"));
    json_array_foreach (json_object_get(json_object_get(overview, "stats"), "holders"), index,
                        kind) {
        if (json_get_count(kind, "used_blocks") != 0)
            json_array_append(rows, kind);
    }
    return rows_sort(rows, members[order], "used_bytes");
}

/* A lookup may be a call to a directory server, and most clients are of one user. */
static const char *user_name(uid_t uid)
{
    static char name[sizeof "4294967295"];
    static uid_t known;

    if (!name[0] || uid != known) {
        const struct passwd *user = getpwuid(uid);
        known = uid;
        if (user && strlen(user->pw_name) <= 8)
            text_escape(name, sizeof name, user->pw_name);
        else
            (void)snprintf(name, sizeof name, "%u", uid);
    }
    return name;
}

static enum top_style holder_format_row(struct top_row *text, const json_t *row,
                                        const json_t *stats)
{
    uint64_t bytes = json_get_count(row, "used_bytes"), quota = json_get_count(row, "quota_bytes");
    const char *kind = json_get_text(row, "kind");

    *text =
        (struct top_row){.figures = {
                             *kind ? cell("-") : cell("%" PRIu64, json_get_count(row, "pid")),
                             cell("%s", *kind ? "-" : user_name((uid_t)json_get_count(row, "uid"))),
                             cell("%s", size_format(bytes).text),
                             cell("%.1f%%", percent(bytes, json_get_count(stats, "size_bytes"))),
                             top_format_growth(row),
                             top_format_count(row, "used_blocks"),
                             top_format_count(row, "allocations_per_second"),
                         }};
    if (*kind)
        (void)snprintf(text->name, sizeof text->name, "(all %.16ss)", kind);
    else
        name_format(text, row);
    return percent(bytes, quota) >= TOP_BAD_PERCENT ? STYLE_WORRYING : STYLE_PLAIN;
}

static json_t *classes_rows(const json_t *overview, enum top_order order)
{
    const json_t *stats = json_object_get(overview, "stats");
    json_t *rows = need_memory(json_array()), *class;
    size_t index;

    (void)order;
    json_array_foreach (json_object_get(stats, "classes"), index, class) {
        json_t *row = json_copy(class);
        uint64_t bytes = json_get_count(class, "block_size") * json_get_count(class, "used_blocks");
        json_object_set_new(row, "used_bytes", json_integer((json_int_t)bytes));
        json_array_append_new(rows, row);
    }
    if (json_get_count(stats, "run_blocks") != 0)
        json_array_append_new(rows, json_pack("{sO sO}", "used_bytes",
                                              json_object_get(stats, "run_bytes"), "used_blocks",
                                              json_object_get(stats, "run_blocks")));
    return rows_sort(rows, "used_bytes", "block_size");
}

static enum top_style class_format_row(struct top_row *text, const json_t *row, const json_t *stats)
{
    uint64_t bytes = json_get_count(row, "used_bytes"), used = json_get_count(row, "used_blocks");
    uint64_t size = json_get_count(row, "block_size");

    *text = (struct top_row){
        .figures = {
            size != 0 ? count_format(size) : cell("runs"),
            cell("%s", size_format(bytes).text),
            cell("%.1f%%", percent(bytes, json_get_count(stats, "size_bytes"))),
            top_format_count(row, "slabs"),
            top_format_count(row, "used_blocks"),
            top_format_count(row, "free_blocks"),
            cell("%.1f%%", percent(used, used + json_get_count(row, "free_blocks"))),
        }};
    return STYLE_PLAIN;
}

static json_t *channels_rows(const json_t *overview, enum top_order order)
{
    json_t *rows = need_memory(json_array());

    (void)order;
    json_array_extend(rows, json_object_get(overview, "channels"));
    return rows_sort(rows, "dropped_per_second", "depth");
}

static enum top_style channel_format_row(struct top_row *text, const json_t *row,
                                         const json_t *stats)
{
    uint64_t depth = json_get_count(row, "depth"), capacity = json_get_count(row, "capacity");

    (void)stats;
    *text = (struct top_row){.figures = {
                                 top_format_count(row, "depth"),
                                 top_format_count(row, "capacity"),
                                 top_format_count(row, "sent"),
                                 cell("%.0f%%", percent(depth, capacity)),
                                 top_format_count(row, "sent_per_second"),
                                 top_format_count(row, "dropped"),
                                 top_format_count(row, "dropped_per_second"),
                             }};
    name_format(text, row);
    if (figure(row, "dropped_per_second") > 0)
        return STYLE_BAD;
    return depth >= capacity ? STYLE_WORRYING : STYLE_PLAIN;
}

const struct pane top_panes[PANE_COUNT] = {
    [PANE_HOLDERS] = {{{"PID", 7, 36},
                       {"USER", -8, 80},
                       {"HELD", 10, 0},
                       {"HEAP", 6, 56},
                       {"GROWTH/S", 11, 48},
                       {"BLOCKS", 7, 64},
                       {"ALLOC/S", 7, 72}},
                      "HOLDER",
                      holders_rows,
                      holder_format_row},
    [PANE_CLASSES] = {{{"BLOCK SIZE", 16, 0},
                       {"USED", 10, 0},
                       {"HEAP", 6, 56},
                       {"SLABS", 11, 76},
                       {"BLOCKS", 7, 48},
                       {"FREE", 7, 64},
                       {"FILL", 7, 40}},
                      "",
                      classes_rows,
                      class_format_row},
    [PANE_CHANNELS] = {{{"DEPTH", 7, 0},
                        {"CAPACITY", 8, 48},
                        {"SENT", 10, 80},
                        {"FILL", 6, 56},
                        {"SENT/S", 11, 72},
                        {"DROPPED", 7, 32},
                        {"DROP/S", 7, 64}},
                       "CHANNEL",
                       channels_rows,
                       channel_format_row},
};
