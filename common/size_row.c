#include "common/size_row.h"

#include <inttypes.h>
#include <stdio.h>

uint64_t size_class_for(const struct space *space, uint64_t size)
{
    for (uint32_t i = 0; i < space->class_count; i++)
        if (space->classes[i].size >= size)
            return space->classes[i].size;
    return 0;
}

uint64_t size_usual_block(const struct space *space, uint64_t size)
{
    uint64_t class_size = size_class_for(space, size);

    return class_size != 0 ? class_size : round_up(size, HEAP_PAGE_SIZE);
}

int size_row_format(char text[SIZE_ROW_TEXT_MAX], const struct size_row *row)
{
    return snprintf(text, SIZE_ROW_TEXT_MAX,
                    "%d,%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",%" PRIu64
                    ",%" PRIu64 "\n",
                    SIZE_ROW_VERSION, row->size, row->class_size, row->count, row->fallbacks,
                    row->requested_bytes, row->occupied_bytes, row->peak_blocks);
}

int size_row_format_dropped(char text[SIZE_ROW_TEXT_MAX], uint64_t count)
{
    return snprintf(text, SIZE_ROW_TEXT_MAX, "%d,,,%" PRIu64 ",,,,\n", SIZE_ROW_VERSION, count);
}
