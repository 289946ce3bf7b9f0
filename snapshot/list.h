/* An array that grows at its end. Starts zeroed; free `items`. */
#pragma once

#include <stdlib.h>

struct list {
    void *items;
    size_t count, capacity;
};

/* Returns room for one more item, or NULL. */
static inline void *list_add(struct list *list, size_t item_size)
{
    if (list->count == list->capacity) {
        size_t capacity = 2 * list->capacity + 16;
        void *grown = reallocarray(list->items, capacity, item_size);
        if (!grown)
            return NULL;
        list->items = grown;
        list->capacity = capacity;
    }
    return (char *)list->items + item_size * list->count++;
}
