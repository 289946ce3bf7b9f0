/* All pages are fetched before anything is printed: the list is sorted, a failure leaves no half of
 * a JSON array, and a pager that sits on our output keeps nobody waiting. */
#include <inttypes.h>
#include <shmheap.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "common/json_text.h"

/* A tenth of the memory that the JSON object takes. */
struct entry {
    char *name;
    uint64_t length, ref;
};

struct listing {
    struct entry *entries;
    size_t count, capacity;
};

static void listing_add_page(struct listing *listing, const json_t *names, const char *prefix)
{
    const json_t *object;
    size_t index;
    json_array_foreach (names, index, object) {
        char name[SHMHEAP_NAME_MAX + 1];
        if (strncmp(json_get_name(object, name, sizeof name), prefix, strlen(prefix)) != 0)
            continue;
        if (listing->count == listing->capacity) {
            listing->capacity = 2 * listing->capacity + 64;
            listing->entries = need_memory(
                reallocarray(listing->entries, listing->capacity, sizeof(struct entry)));
        }
        listing->entries[listing->count++] = (struct entry){
            .name = need_memory(strdup(name)),
            .length = json_get_count(object, "length"),
            .ref = strtoull(json_get_text(object, "ref"), NULL, 16),
        };
    }
}

static bool listing_fetch(struct listing *listing, struct control *control, const char *prefix)
{
    json_t *cursor = json_null();
    while (cursor) {
        json_t *parameters = control_parameters(control);
        json_object_set_new(parameters, "cursor", cursor);
        json_t *page = control_call(control, "ListNames", parameters);
        if (!page)
            return false;
        listing_add_page(listing, json_object_get(page, "names"), prefix);
        cursor = json_incref(json_object_get(page, "cursor"));
        json_decref(page);
    }
    return true;
}

static int entry_compare(const void *left, const void *right)
{
    return strcmp(((const struct entry *)left)->name, ((const struct entry *)right)->name);
}

static void listing_print_json(const struct listing *listing)
{
    putchar('[');
    for (size_t i = 0; i < listing->count; i++) {
        const struct entry *entry = &listing->entries[i];
        json_t *object = need_memory(json_set_name(json_object(), entry->name));
        json_object_set_new(object, "length", json_integer((json_int_t)entry->length));
        json_object_set_new(object, "ref", json_sprintf("0x%016" PRIx64, entry->ref));
        fputs(i == 0 ? "\n  " : ",\n  ", stdout);
        json_dumpf(object, stdout, JSON_OUTPUT_FLAGS);
        json_decref(object);
    }
    puts(listing->count == 0 ? "]" : "\n]");
}

static void listing_print_table(const struct listing *listing)
{
    static const struct column columns[] = {
        {"LENGTH", ALIGN_RIGHT}, {"REF", ALIGN_LEFT}, {"NAME", ALIGN_LEFT}, {0}};
    struct table table;
    table_init(&table, columns);
    for (size_t i = 0; i < listing->count; i++) {
        table_add_count(&table, listing->entries[i].length);
        table_add_format(&table, "0x%016" PRIx64, listing->entries[i].ref);
        table_add(&table, listing->entries[i].name);
    }
    table_print(&table);
}

static int ls_run(const struct invocation *invocation)
{
    const char *prefix = invocation->arguments[0] ? invocation->arguments[0] : "";
    struct listing listing = {0};
    struct control control;

    bool good = control_open(&control, invocation) && listing_fetch(&listing, &control, prefix);
    control_close(&control);
    if (good && listing.count > 0)
        qsort(listing.entries, listing.count, sizeof(struct entry), entry_compare);
    if (good)
        (invocation->json ? listing_print_json : listing_print_table)(&listing);

    for (size_t i = 0; i < listing.count; i++)
        free(listing.entries[i].name);
    free(listing.entries);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_ls = {
    .name = "ls",
    .arguments = "[PREFIX]",
    .summary = "list the names, or those that begin with PREFIX",
    .arguments_max = 1,
    .run = ls_run,
};
