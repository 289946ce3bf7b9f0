#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "common/size.h"

static void damage_print(const json_t *report)
{
    static const struct column columns[] = {
        {"OFFSET", ALIGN_RIGHT}, {"KIND", ALIGN_LEFT}, {"DAMAGE", ALIGN_LEFT}, {0}};
    const json_t *listed = json_object_get(report, "damage"), *damage;
    uint64_t count = json_get_count(report, "damage_count");
    struct table table;
    size_t index;

    printf("heap \"%s\" is degraded: it is damaged in %s place%s\n\n",
           json_get_text(report, "heap"), count_format(count).text, plural(count));
    table_init(&table, columns);
    json_array_foreach (listed, index, damage) {
        table_add_format(&table, "0x%" PRIx64, json_get_count(damage, "offset"));
        table_add(&table, json_get_text(damage, "kind"));
        table_add(&table, json_get_text(damage, "text"));
    }
    table_print(&table);
    if (count > json_array_size(listed))
        printf("and %s more\n", count_format(count - json_array_size(listed)).text);
}

static void warnings_print(const json_t *report)
{
    static const struct column columns[] = {{"", ALIGN_LEFT}, {"", ALIGN_LEFT}, {0}};
    const json_t *warning;
    struct table table;
    size_t index;

    table_init(&table, columns);
    json_array_foreach (json_object_get(report, "warnings"), index, warning) {
        table_add(&table, "warning:");
        table_add(&table, json_get_text(warning, "text"));
    }
    table_print(&table);
}

static int check_run(const struct invocation *invocation)
{
    json_t *report = control_call_once(invocation, "Check", NULL);
    if (!report)
        return EXIT_FAILURE;

    bool healthy = json_is_true(json_object_get(report, "healthy"));
    if (invocation->json)
        json_print(report);
    else if (!healthy)
        damage_print(report);
    else
        printf("heap \"%s\" is healthy: %s used, %s free, %s of slack\n",
               json_get_text(report, "heap"),
               size_format(json_get_count(report, "used_bytes")).text,
               size_format(json_get_count(report, "free_bytes")).text,
               size_format(json_get_count(report, "slack_bytes")).text);
    if (!invocation->json)
        warnings_print(report);
    json_decref(report);
    return healthy ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_check = {
    .name = "check",
    .summary = "audit the heap's structure; exit 1 if it is damaged",
    .run = check_run,
};
