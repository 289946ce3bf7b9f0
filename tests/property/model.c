#include "tests/property/model.h"

#include <string.h>

bool item_is_pinned(const struct item *item)
{
    for (unsigned client = 0; client < CLIENTS_MAX; client++)
        if (item->holds[client] != 0)
            return true;
    return item->messages != 0 || item->in_arena;
}

bool item_is_live(const struct item *item)
{
    return item->names != 0 || item_is_pinned(item);
}

static void settle(struct item *item)
{
    if (!item_is_pinned(item))
        item->offset = 0;
}

void model_drop(struct item *item, unsigned client)
{
    item->holds[client]--;
    settle(item);
}

void model_unname(struct entry *name)
{
    if (name->item)
        name->item->names--;
    name->item = NULL;
}

struct entry model_dequeue(struct backlog *backlog)
{
    struct entry oldest = backlog->entries[0];

    memmove(backlog->entries, backlog->entries + 1, --backlog->count * sizeof(oldest));
    oldest.item->messages--;
    settle(oldest.item);
    return oldest;
}

void model_place(const struct model *model, struct item *item, shmheap_offset offset)
{
    for (const struct item *other = model->items; other < model->items + ITEMS_MAX; other++)
        if (other->offset < offset + item->usable && offset < other->offset + other->usable)
            REQUIRE(other == item || !item_is_pinned(other));
    item->offset = offset;
}

struct usage model_usage(const struct model *model)
{
    struct usage usage = USAGE_EMPTY;

    for (const struct item *item = model->items; item < model->items + ITEMS_MAX; item++) {
        if (item_is_live(item) && !item->pooled) {
            usage.used_blocks++;
            usage.used_bytes += item->usable;
        }
    }
    return usage;
}

uint64_t model_charge(const struct model *model, unsigned client)
{
    uint64_t bytes = 0;

    for (const struct item *item = model->items; item < model->items + ITEMS_MAX; item++)
        bytes += item->holds[client] != 0 ? item->usable : 0;
    return bytes;
}

size_t model_objects(const struct model *model)
{
    size_t count = 0;

    for (const struct item *item = model->items; item < model->items + ITEMS_MAX; item++)
        count += item->pooled && item_is_live(item);
    return count;
}
