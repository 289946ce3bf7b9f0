#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/ctl/command.h"
#include "client/ctl/option.h"
#include "client/ctl/output.h"
#include "client/ctl/suggestion.h"
#include "common/size.h"
#include "lib/heap.h"

enum {
    CLASSES_DEFAULT = 32,
    MEBIBYTE = 1 << 20,
};

/* Large enough for the peak, and for slabs of the size that the figures assume. */
static uint64_t least_size(const struct suggestion *suggestion)
{
    return max64(round_up(suggestion->suggested.peak_bytes, MEBIBYTE), LARGE_SLAB_HEAP);
}

static void saving_print(uint64_t before, uint64_t after)
{
    printf("# At its peak the workload takes %s, against %s as recorded: ", size_format(after).text,
           size_format(before).text);
    if (after < before)
        printf("that saves %s (%.1f%%).\n", size_format(before - after).text,
               100.0 * (double)(before - after) / (double)before);
    else if (after > before)
        printf("that costs %s more; allow more --classes.\n", size_format(after - before).text);
    else
        puts("that saves nothing.");
}

static void suggestion_print(const struct suggestion *suggestion, uint64_t dropped)
{
    saving_print(suggestion->recorded.peak_bytes, suggestion->suggested.peak_bytes);
    printf("# Rounding up wastes %.1f%% of the bytes allocated, against %.1f%%.\n",
           100 * suggestion->suggested.waste, 100 * suggestion->recorded.waste);
    printf("# It reserves %s, for a heap of at least %" PRIu64 " MiB.\n",
           size_format(suggestion->reserved_bytes).text, least_size(suggestion) / MEBIBYTE);
    if (suggestion->run_bytes != 0)
        printf("# Blocks above %s take %s as runs, which a strict heap would refuse.\n",
               size_format(CLASS_SIZE_MAX).text, size_format(suggestion->run_bytes).text);
    if (dropped != 0)
        printf("# The record lacks the size of %s allocation%s.\n", count_format(dropped).text,
               plural(dropped));
    for (uint32_t i = 0; i < suggestion->class_count; i++)
        printf("classes = %" PRIu32 " reserve %" PRIu64 "\n", suggestion->classes[i].size,
               suggestion->classes[i].reserve);
}

static json_t *cost_describe(const struct layout_cost *cost)
{
    return json_pack("{sI sf}", "peak_bytes", (json_int_t)cost->peak_bytes, "waste", cost->waste);
}

static void suggestion_print_json(const struct suggestion *suggestion, uint64_t dropped)
{
    json_t *classes = json_array();
    for (uint32_t i = 0; i < suggestion->class_count; i++)
        json_array_append_new(classes, json_pack("{sI sI}", "block_size",
                                                 (json_int_t)suggestion->classes[i].size, "reserve",
                                                 (json_int_t)suggestion->classes[i].reserve));

    json_t *object = need_memory(json_pack(
        "{so so so sI sI sI sI}", "classes", classes, "recorded",
        cost_describe(&suggestion->recorded), "suggested", cost_describe(&suggestion->suggested),
        "reserved_bytes", (json_int_t)suggestion->reserved_bytes, "run_bytes",
        (json_int_t)suggestion->run_bytes, "least_size_bytes", (json_int_t)least_size(suggestion),
        "dropped", (json_int_t)min64(dropped, INT64_MAX)));
    json_print(object);
    json_decref(object);
}

static int suggest_from(const struct size_record *record, uint32_t classes_max, bool json)
{
    struct suggestion suggestion;

    if (!suggestion_make(&suggestion, record, classes_max))
        return fail("cannot suggest a layout: the recorded peaks are more than a heap can hold");
    if (suggestion.class_count == 0)
        return fail("cannot suggest a layout: the record has no block of up to %s",
                    size_format(CLASS_SIZE_MAX).text);
    (json ? suggestion_print_json : suggestion_print)(&suggestion, record->dropped);
    return EXIT_SUCCESS;
}

static int suggest_run(const struct invocation *invocation)
{
    uint32_t classes_max =
        (uint32_t)option_number(invocation, "classes", 1, CLASS_MAX, CLASSES_DEFAULT);
    struct size_record record = {0};
    bool read = invocation->argument_count != 0 || size_record_read(&record, "-");

    for (int i = 0; read && i < invocation->argument_count; i++)
        read = size_record_read(&record, invocation->arguments[i]);

    int status = read ? suggest_from(&record, classes_max, invocation->json) : EXIT_FAILURE;
    size_record_free(&record);
    return status;
}

const struct command command_suggest = {
    .name = "suggest",
    .arguments = "[FILE...]",
    .summary = "turn size records into a tuned layout, and say what it saves",
    .details = "It reads standard input if no file is given, and needs no daemon. The output\n"
               "is lines for a [heap] section of the configuration.\n",
    .arguments_max = INT32_MAX,
    .options =
        (const struct command_option[]){
            {"classes", "N", "use at most this many classes, from 1 to 64; default: 32"},
            {0},
        },
    .run = suggest_run,
};
