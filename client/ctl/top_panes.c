/* top's three tables. Each fits 80 columns, and has the name last, where it may be cut. */
#include <inttypes.h>
#include <pwd.h>
#include <shmheap.h>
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

static void name_append(char line[TOP_LINE_SIZE], const json_t *row)
{
    char name[SHMHEAP_NAME_MAX + 1];
    size_t length = strlen(line);
    text_escape(line + length, TOP_LINE_SIZE - length, json_get_name(row, name, sizeof name));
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

static enum top_style holder_format_row(char line[TOP_LINE_SIZE], const json_t *row,
                                        const json_t *stats)
{
    uint64_t bytes = json_get_count(row, "used_bytes"), quota = json_get_count(row, "quota_bytes");
    const char *kind = json_get_text(row, "kind");
    char pid[24] = "-";

    if (!*kind)
        (void)snprintf(pid, sizeof pid, "%" PRIu64, json_get_count(row, "pid"));

    int length =
        snprintf(line, TOP_LINE_SIZE, "%7s %-8s %10s %5.1f%% %11s %7s %7s  ", pid,
                 *kind ? "-" : user_name((uid_t)json_get_count(row, "uid")),
                 size_format(bytes).text, percent(bytes, json_get_count(stats, "size_bytes")),
                 top_format_growth(row).text, top_format_count(row, "used_blocks").text,
                 top_format_count(row, "allocations_per_second").text);
    if (*kind)
        (void)snprintf(line + length, TOP_LINE_SIZE - (size_t)length, "(all %.16ss)", kind);
    else
        name_append(line, row);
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

static enum top_style class_format_row(char line[TOP_LINE_SIZE], const json_t *row,
                                       const json_t *stats)
{
    uint64_t bytes = json_get_count(row, "used_bytes"), used = json_get_count(row, "used_blocks");
    uint64_t size = json_get_count(row, "block_size");

    (void)snprintf(line, TOP_LINE_SIZE, "%16s %10s %5.1f%% %11s %7s %7s  %5.1f%%",
                   size != 0 ? count_format(size).text : "runs", size_format(bytes).text,
                   percent(bytes, json_get_count(stats, "size_bytes")),
                   top_format_count(row, "slabs").text, top_format_count(row, "used_blocks").text,
                   top_format_count(row, "free_blocks").text,
                   percent(used, used + json_get_count(row, "free_blocks")));
    return STYLE_PLAIN;
}

static json_t *channels_rows(const json_t *overview, enum top_order order)
{
    json_t *rows = need_memory(json_array());

    (void)order;
    json_array_extend(rows, json_object_get(overview, "channels"));
    return rows_sort(rows, "dropped_per_second", "depth");
}

static enum top_style channel_format_row(char line[TOP_LINE_SIZE], const json_t *row,
                                         const json_t *stats)
{
    uint64_t depth = json_get_count(row, "depth"), capacity = json_get_count(row, "capacity");

    (void)stats;
    (void)snprintf(
        line, TOP_LINE_SIZE, "%7s %8s %10s %5.0f%% %11s %7s %7s  ", count_format(depth).text,
        count_format(capacity).text, top_format_count(row, "sent").text, percent(depth, capacity),
        top_format_count(row, "sent_per_second").text, top_format_count(row, "dropped").text,
        top_format_count(row, "dropped_per_second").text);
    name_append(line, row);
    if (figure(row, "dropped_per_second") > 0)
        return STYLE_BAD;
    return depth >= capacity ? STYLE_WORRYING : STYLE_PLAIN;
}

const struct pane top_panes[PANE_COUNT] = {
    [PANE_HOLDERS] = {"    PID USER           HELD   HEAP    GROWTH/S  BLOCKS ALLOC/S  HOLDER",
                      holders_rows, holder_format_row},
    [PANE_CLASSES] = {"      BLOCK SIZE       USED   HEAP       SLABS  BLOCKS    FREE    FILL",
                      classes_rows, class_format_row},
    [PANE_CHANNELS] = {"  DEPTH CAPACITY       SENT   FILL      SENT/S DROPPED  DROP/S  CHANNEL",
                       channels_rows, channel_format_row},
};
