#include "lib/heap.h"

#include "lib/gaps.h"
#include "lib/layout.h"
#include "lib/reserve.h"

enum {
    SMALL_SLAB_SHIFT = 14,
    TABLES_SIZE_MIN = 4 << 20,
    BYTES_PER_RECORD = 64,
    BYTES_PER_BUCKET = 8192, /* eight names to a bucket when 1 GiB has a million */
    BUCKETS_MIN = 1024,
};

static uint64_t whole_pages(uint64_t size)
{
    /* A size that is too large stays so, and is refused by layout_validate(). */
    return size > HEAP_SIZE_MAX ? size : round_up(size, HEAP_PAGE_SIZE);
}

void shape_init(struct shape *shape, uint64_t size, uint64_t max_size)
{
    uint64_t most = whole_pages(max_size ? max_size : size);
    uint32_t buckets = BUCKETS_MIN;

    while (buckets < BUCKET_LIMIT && buckets < most / BYTES_PER_BUCKET)
        buckets *= 2;
    *shape = (struct shape){
        .size = whole_pages(size),
        .max_size = most,
        .tables_size = min64(max64(most, TABLES_SIZE_MIN), TABLES_SIZE_MAX),
        .alignment = BLOCK_ALIGNMENT_MAX,
        .clients = CLIENT_MAX,
        .seats = SEAT_LIMIT,
        .records = (uint32_t)min64(most / BYTES_PER_RECORD + 2 * (uint64_t)buckets, RECORD_LIMIT),
        .buckets = buckets,
        .min_alignment = BLOCK_ALIGNMENT,
        .slab_shift = size >= LARGE_SLAB_HEAP ? SLAB_SHIFT_MAX : SMALL_SLAB_SHIFT,
    };
}

uint64_t heap_checksum(uint64_t id, const struct shape *shape)
{
    uint64_t words[sizeof(*shape) / sizeof(uint64_t)];
    uint64_t sum = hash_mix(FORMAT_MAGIC, id);

    __builtin_memcpy(words, shape, sizeof(words));
    for (size_t i = 0; i < sizeof(words) / sizeof(words[0]); i++)
        sum = hash_mix(sum, words[i]);
    return sum;
}

enum cause heap_measure(const struct shape *shape, uint64_t *segment_bytes)
{
    struct heap view = {.shape = *shape};
    enum cause cause = layout_validate(shape);

    if (!cause)
        *segment_bytes = layout_apply(&view, NULL);
    return cause;
}

static void space_extend(const struct space *space, uint32_t page_count)
{
    uint32_t old_count = space_page_count(space);

    raise32(&space->header->page_count, page_count);
    gaps_note_freed(space, old_count);
}

enum cause heap_format(struct heap *heap, void *segment, const struct shape *shape, uint64_t id,
                       const struct host *host)
{
    enum cause cause = layout_validate(shape);

    if (cause)
        return cause;
    *heap = (struct heap){.shape = *shape, .id = id, .host = *host};
    layout_apply(heap, segment);

    struct header *header = heap->header;

    header->version = FORMAT_VERSION;
    header->id = id;
    header->shape = *shape;
    header->checksum = heap_checksum(id, shape);
    atomic_store(&header->client_end, 1);
    atomic_store(&header->seat_end, shape->clients + 1);
    /* A random start makes a ref from another heap all but certain to be stale here. */
    atomic_store(&header->generation, hash_mix(id, 0));
    space_extend(&heap->spaces[SPACE_BLOCKS], page_of(shape->size));
    space_extend(&heap->spaces[SPACE_TABLES], page_of(shape->tables_size));
    if (space_reserves(&heap->spaces[SPACE_BLOCKS], 0))
        reserve_format(heap);
    header->magic = FORMAT_MAGIC;
    return CAUSE_NONE;
}

enum cause heap_open(struct heap *heap, void *segment, uint64_t segment_bytes,
                     const struct host *host)
{
    const struct header *header = segment;

    if (segment_bytes < sizeof(*header) || header->magic != FORMAT_MAGIC)
        return CAUSE_NOT_A_HEAP;
    if (header->version != FORMAT_VERSION)
        return CAUSE_OTHER_VERSION;
    *heap = (struct heap){.shape = header->shape, .id = header->id, .host = *host};
    if (header->checksum != heap_checksum(heap->id, &heap->shape) || layout_validate(&heap->shape))
        return CAUSE_DAMAGED;
    if (layout_apply(heap, NULL) > segment_bytes)
        return CAUSE_TRUNCATED;
    layout_apply(heap, segment);
    return CAUSE_NONE;
}

bool heap_header_is_intact(const struct heap *heap)
{
    const struct header *header = heap->header;

    return header->magic == FORMAT_MAGIC && header->version == FORMAT_VERSION &&
           header->id == heap->id && header->checksum == heap_checksum(heap->id, &heap->shape) &&
           header->checksum == heap_checksum(header->id, &header->shape);
}

enum cause heap_grow(struct heap *heap, uint64_t size)
{
    size = whole_pages(size);
    if (size < heap_size(heap) || size > heap->shape.max_size)
        return CAUSE_BAD_SIZE;
    space_extend(&heap->spaces[SPACE_BLOCKS], page_of(size));
    return CAUSE_NONE;
}

uint64_t heap_skip_holes(const struct heap *heap, const volatile void *array, size_t element_size,
                         uint64_t from, uint64_t limit)
{
    if (from >= limit || !heap->host.next_data)
        return min64(from, limit);

    uint64_t base = heap_offset_of(heap, array);
    uint64_t data = heap->host.next_data(&heap->host, base + from * element_size);

    return min64((data - base) / element_size, limit);
}
