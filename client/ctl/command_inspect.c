#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/control.h"
#include "client/ctl/holder.h"
#include "client/ctl/option.h"
#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "common/json_text.h"

enum {
    BYTES_DEFAULT = 256,
    BYTES_MAX = 64 * 1024, /* the daemon's limit */
    LINE_BYTES = 16,
};

static void holders_add(struct table *table, const json_t *block)
{
    const json_t *holders = json_object_get(block, "holders"), *holder;
    uint64_t unlisted = json_get_count(block, "holder_count") - json_array_size(holders);
    size_t index;

    json_array_foreach (holders, index, holder) {
        uint64_t holds = json_get_count(holder, "holds");
        table_add(table, index == 0 ? "held by" : "");
        if (holds > 1)
            table_add_format(table, "%s, %" PRIu64 " times", holder_format(holder).text, holds);
        else
            table_add(table, holder_format(holder).text);
    }
    if (unlisted > 0) {
        table_add(table, "");
        table_add_format(table, "and %s more", count_format(unlisted).text);
    }
}

static void dump_line_print(const char *hex, size_t count, uint64_t position)
{
    char text[LINE_BYTES + 1] = "";

    printf("%08" PRIx64 " ", position);
    for (size_t i = 0; i < LINE_BYTES; i++) {
        printf("%s%-2.2s", i == LINE_BYTES / 2 ? "  " : " ", i < count ? hex + 2 * i : "");
        if (i < count) {
            unsigned long byte = strtoul((char[]){hex[2 * i], hex[2 * i + 1], '\0'}, NULL, 16);
            text[i] = (char)(byte >= ' ' && byte <= '~' ? byte : '.');
        }
    }
    printf("  |%s|\n", text);
}

/* In the form of hexdump -C: a star stands for lines that repeat the one before. */
static void dump_print(const char *hex, uint64_t skip)
{
    size_t size = strlen(hex) / 2;
    bool repeating = false;

    for (size_t at = 0; at < size; at += LINE_BYTES) {
        const char *line = hex + 2 * at;
        bool repeats = at > 0 && strncmp(line, line - 2 * LINE_BYTES, 2 * LINE_BYTES) == 0;
        if (!repeats)
            dump_line_print(line, size - at, skip + at);
        else if (!repeating)
            puts("*");
        repeating = repeats;
    }
    printf("%08" PRIx64 "\n", skip + size);
}

static void inspection_print(const json_t *reply)
{
    static const struct column columns[] = {{"", ALIGN_LEFT}, {"", ALIGN_LEFT}, {0}};
    const json_t *block = json_object_get(reply, "block");
    const char *ref = json_get_text(block, "ref"), *hex = json_get_text(reply, "data_hex");
    struct table table;

    table_init(&table, columns);
    table_add(&table, "ref");
    table_add(&table, *ref ? ref : "none; it is not shared");
    table_add(&table, "offset");
    table_add_format(&table, "0x%" PRIx64, json_get_count(block, "offset"));
    table_add(&table, "size");
    table_add_format(&table, "%s bytes", count_format(json_get_count(block, "size")).text);
    if (json_object_get(reply, "length")) {
        uint64_t length = json_get_count(reply, "length");
        table_add(&table, "length");
        table_add_format(&table, "%s byte%s", count_format(length).text, plural(length));
    }
    holders_add(&table, block);
    table_print(&table);
    if (*hex) {
        putchar('\n');
        dump_print(hex, json_get_count(reply, "skip"));
    }
}

static int inspect_run(const struct invocation *invocation)
{
    const char *subject = invocation->arguments[0];
    uint64_t skip = option_size(invocation, "skip", 0);
    uint64_t bytes = option_size(invocation, "bytes", BYTES_DEFAULT), number;

    if (bytes > BYTES_MAX)
        usage_exit("--bytes takes at most 64K; get writes out all that a name holds");

    json_t *parameters =
        need_memory(json_pack("{so sI sI}", "heap", json_text(invocation->heap), "skip",
                              (json_int_t)skip, "bytes", (json_int_t)bytes));
    if (strlen(subject) <= SHMHEAP_NAME_MAX)
        json_set_name(parameters, subject);
    else
        usage_exit("a name has at most %d bytes", SHMHEAP_NAME_MAX);
    if (number_parse(subject, &number))
        json_object_set_new(parameters, "ref", json_sprintf("0x%016" PRIx64, number));
    else if (subject[0] == '@' && number_parse(subject + 1, &number) && number <= INT64_MAX)
        json_object_set_new(parameters, "offset", json_integer((json_int_t)number));
    return control_show(invocation, "InspectBlock", parameters, NULL, inspection_print);
}

static const struct command_option options[] = {
    {"bytes", "SIZE", "how much to dump, up to 64K; default: 256"},
    {"skip", "SIZE", "where in the block to begin"},
    {0},
};

const struct command command_inspect = {
    .name = "inspect",
    .arguments = "NAME|REF|@OFFSET",
    .summary = "show a block's size, holders and bytes",
    .details = "A name is tried first. The blocks command lists refs and offsets.\n",
    .arguments_min = 1,
    .arguments_max = 1,
    .options = options,
    .run = inspect_run,
};
