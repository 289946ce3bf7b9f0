#include "snapshot/catalog.h"

#include <string.h>

struct gathering {
    struct output *output;
    struct list list;
};

static void gather(void *context, const struct name_info *info)
{
    struct gathering *gathering = context;
    char *name = strdup(info->name);
    struct catalog_item *item = name ? list_add(&gathering->list, sizeof *item) : NULL;

    output_need(gathering->output, item);
    if (item)
        *item = (struct catalog_item){name, info->ref, info->length};
    else
        free(name);
}

/* By record first, which is roughly the order in which the blocks lie. */
static int compare_items(const void *left, const void *right)
{
    uint64_t a = ((const struct catalog_item *)left)->ref;
    uint64_t b = ((const struct catalog_item *)right)->ref;

    if (ref_record(a) != ref_record(b))
        return ref_record(a) < ref_record(b) ? -1 : 1;
    return (a > b) - (a < b);
}

struct catalog catalog_make(struct output *output, enum name_space space)
{
    struct gathering gathering = {.output = output};
    uint32_t cursor = 0;

    while (!output->failed && name_list(output->source->heap, space, &cursor, gather, &gathering))
        continue;
    if (gathering.list.count > 1)
        qsort(gathering.list.items, gathering.list.count, sizeof(struct catalog_item),
              compare_items);
    return (struct catalog){gathering.list.items, gathering.list.count};
}

void catalog_free(struct catalog *catalog)
{
    for (size_t i = 0; i < catalog->count; i++)
        free(catalog->items[i].name);
    free(catalog->items);
}
