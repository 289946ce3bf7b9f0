/* There may be many millions, so they are printed as they come, in columns of fixed widths. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/control.h"
#include "client/ctl/holder.h"
#include "client/ctl/option.h"
#include "client/ctl/output.h"
#include "common/json_text.h"
#include "common/size.h"
#include "lib/holder.h"

#define ABSENT UINT64_MAX
#define ROW_FORMAT "%12s  %13s  %-18s  "

static void filter_set(json_t *filter, const char *key, uint64_t number)
{
    if (number != ABSENT)
        json_object_set_new(filter, key, json_integer((json_int_t)number));
}

static void filter_set_holder(json_t *filter, const char *text)
{
    size_t length = strcspn(text, ":");

    for (enum holder_kind kind = 0; kind < HOLDER_KIND_COUNT; kind++) {
        const char *name = holder_kind_name(kind);
        if (strlen(name) != length || memcmp(name, text, length) != 0)
            continue;
        json_object_set_new(filter, "holder", json_string(name));
        if (text[length])
            json_set_name(filter, text + length + 1);
        return;
    }
    usage_exit("--holder takes client, name, channel, arena, pool or fence, and perhaps a colon "
               "and a name, not \"%.64s\"",
               text);
}

static json_t *filter_new(const struct invocation *invocation)
{
    const char *client = invocation_option(invocation, "client");
    const char *holder = invocation_option(invocation, "holder");
    uint64_t least = option_size(invocation, "min-size", 0);
    uint64_t most = option_size(invocation, "max-size", ABSENT);
    uint64_t pid = option_number(invocation, "pid", 0, INT32_MAX, ABSENT), id;

    if (least > most)
        usage_exit("--min-size is above --max-size");
    if (holder && (client || pid != ABSENT))
        usage_exit("--holder does not go with --client or --pid");

    json_t *filter = need_memory(json_pack("{so}", "heap", json_text(invocation->heap)));
    filter_set(filter, "min_size", least);
    filter_set(filter, "max_size", most);
    filter_set(filter, "pid", pid);
    if (holder)
        filter_set_holder(filter, holder);
    if (client && number_parse(client, &id) && id <= CLIENT_MAX)
        filter_set(filter, "client", id);
    else if (client)
        json_object_set_new(json_set_name(filter, client), "holder", json_string("client"));
    return filter;
}

static void block_print(const json_t *block)
{
    const json_t *holders = json_object_get(block, "holders"), *holder;
    const char *ref = json_get_text(block, "ref");
    uint64_t unlisted = json_get_count(block, "holder_count") - json_array_size(holders);
    char offset[24];
    size_t index;

    (void)snprintf(offset, sizeof offset, "0x%" PRIx64, json_get_count(block, "offset"));
    printf(ROW_FORMAT, offset, count_format(json_get_count(block, "size")).text, *ref ? ref : "-");
    json_array_foreach (holders, index, holder) {
        fputs(index > 0 ? ", " : "", stdout);
        text_print(holder_format(holder).text);
    }
    if (unlisted > 0)
        printf(" and %s more", count_format(unlisted).text);
    putchar('\n');
}

struct listing {
    bool json;
    uint64_t limit, count, bytes;
    bool cut_short;
};

static void listing_add(struct listing *listing, const json_t *block)
{
    listing->cut_short = listing->count == listing->limit;
    if (listing->cut_short)
        return;
    if (listing->json) {
        fputs(listing->count == 0 ? "[\n  " : ",\n  ", stdout);
        json_dumpf(block, stdout, JSON_OUTPUT_FLAGS);
    } else {
        if (listing->count == 0)
            printf(ROW_FORMAT "HELD BY\n", "OFFSET", "SIZE", "REF");
        block_print(block);
    }
    listing->count++;
    listing->bytes += json_get_count(block, "size");
}

static bool listing_fetch(struct listing *listing, struct control *control, json_t *filter)
{
    for (bool more = true; more && !listing->cut_short && !ferror(stdout);) {
        json_t *page = control_call(control, "ListBlocks", json_incref(filter)), *block;
        size_t index;
        if (!page)
            return false;
        json_array_foreach (json_object_get(page, "blocks"), index, block)
            listing_add(listing, block);
        more = json_object_set(filter, "cursor", json_object_get(page, "cursor")) == 0;
        json_decref(page);
    }
    return true;
}

static int blocks_run(const struct invocation *invocation)
{
    struct listing listing = {
        .json = invocation->json,
        .limit = option_number(invocation, "limit", 1, INT64_MAX, ABSENT),
    };
    json_t *filter = filter_new(invocation);
    struct control control;
    bool good = control_open(&control, invocation) && listing_fetch(&listing, &control, filter);

    if (good && listing.json)
        puts(listing.count == 0 ? "[]" : "\n]");
    else if (good)
        printf("%s block%s, %s%s\n", count_format(listing.count).text, plural(listing.count),
               size_format(listing.bytes).text, listing.cut_short ? "; there are more" : "");
    control_close(&control);
    json_decref(filter);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct command_option options[] = {
    {"client", "ID|NAME", "only those that this client holds"},
    {"pid", "PID", "only those that this process holds"},
    {"holder", "KIND[:NAME]", "only those held by a client, name, channel, arena or pool"},
    {"min-size", "SIZE", "only those of at least this usable size"},
    {"max-size", "SIZE", "only those of at most this usable size"},
    {"limit", "COUNT", "stop after so many"},
    {0},
};

const struct command command_blocks = {
    .name = "blocks",
    .summary = "list the live blocks and who holds them",
    .options = options,
    .run = blocks_run,
};
