/*   zeros | segment | slack
 *
 * The segment begins at the first address that suits the heap's minimum alignment. The zeros and
 * the slack together always leave room for it to slide, so a copy of the range can lie anywhere.
 *
 * Leaving the heap writes nothing. Attaching treats the last user as a client that was killed, and
 * sweeps it, except that its holds on blocks pass to the new one.
 */
#include "lib/buffer.h"

#include "lib/hold.h"
#include "lib/roster.h"

/* Every part of the metadata takes real memory here, so each gets a small share of the range. */
enum {
    BYTES_PER_TABLE_BYTE = 32,
    TABLES_SIZE_MIN = 32 << 10,
    BYTES_PER_RECORD = 2 << 10,
    BYTES_PER_BUCKET = 8 << 10,
    BYTES_PER_THREAD = 32 << 10,
    THREADS_MIN = 16,
    SLABS_MIN = 256, /* slabs are as large as they can be with about this many of them */
};

static uint64_t clamp(uint64_t value, uint64_t least, uint64_t most)
{
    return min64(max64(value, least), most);
}

static uint32_t log2_floor(uint64_t value)
{
    return 63 - (uint32_t)__builtin_clzll(value);
}

enum cause buffer_shape(struct shape *shape, const struct buffer_settings *settings)
{
    uint64_t alignment = settings->min_alignment;

    if (alignment != 0 && (!is_power_of_two(alignment) || alignment > HEAP_PAGE_SIZE))
        return CAUSE_BAD_MIN_ALIGNMENT;
    shape->clients = BUFFER_CLIENT;
    shape->min_alignment = max32((uint32_t)alignment, BLOCK_ALIGNMENT);
    shape->slab_shift = max32(shape->slab_shift, log2_floor(4 * (uint64_t)shape->min_alignment));
    shape->max_blocks = settings->max_blocks;
    return CAUSE_NONE;
}

enum cause buffer_found(struct heap *heap, void *segment, const struct shape *shape, uint64_t id,
                        const struct host *host)
{
    uint32_t client;
    enum cause cause = heap_format(heap, segment, shape, id, host);

    return cause ? cause : roster_admit(heap, &(struct client_info){.pid = 0}, &client);
}

static struct shape shape_for(uint64_t bytes)
{
    uint64_t tables = round_up(bytes / BYTES_PER_TABLE_BYTE, HEAP_PAGE_SIZE);
    uint64_t records = round_up(bytes / BYTES_PER_RECORD, RECORD_GROUP) + RECORD_GROUP;
    uint64_t threads = max64(bytes / BYTES_PER_THREAD, THREADS_MIN);

    return (struct shape){
        .tables_size = clamp(tables, TABLES_SIZE_MIN, TABLES_SIZE_MAX),
        .alignment = HEAP_PAGE_SIZE,
        .seats = (uint32_t)min64(BUFFER_CLIENT + 1 + threads, SEAT_LIMIT),
        .records = (uint32_t)min64(records, RECORD_LIMIT),
        .buckets = 1U << log2_floor(min64(bytes / BYTES_PER_BUCKET, BUCKET_LIMIT)),
        .slab_shift =
            (uint32_t)clamp(log2_floor(bytes / SLABS_MIN), HEAP_PAGE_SHIFT, SLAB_SHIFT_MAX),
    };
}

/* Gives the blocks as many pages as leave the segment within `room`. Returns the segment's size. */
static uint64_t fit_blocks(struct shape *shape, uint64_t room)
{
    uint64_t size = 0;
    uint64_t fitted = 0;

    for (uint64_t step = HEAP_SIZE_MAX; step >= HEAP_PAGE_SIZE; step /= 2) {
        uint64_t bytes;

        shape->size = shape->max_size = size + step;
        if (shape->size <= room && !heap_measure(shape, &bytes) && bytes <= room) {
            size = shape->size;
            fitted = bytes;
        }
    }
    shape->size = shape->max_size = size;
    return fitted;
}

static bool is_buffer(const void *memory, uint64_t bytes)
{
    return memory && bytes >= BUFFER_BYTES_MIN && bytes <= HEAP_SIZE_MAX;
}

static size_t lead_at(const void *memory, uint32_t alignment)
{
    return -(uintptr_t)memory & (alignment - 1);
}

enum cause buffer_format(struct heap *heap, void *memory, uint64_t bytes,
                         const struct buffer_settings *settings, uint64_t id,
                         const struct host *host)
{
    if (!is_buffer(memory, bytes))
        return CAUSE_BAD_BUFFER;

    struct shape shape = shape_for(bytes);
    enum cause cause = buffer_shape(&shape, settings);

    if (cause)
        return cause;

    size_t lead = lead_at(memory, shape.min_alignment);
    uint64_t segment_bytes = fit_blocks(&shape, bytes - (shape.min_alignment - 1));

    __builtin_memset(memory, 0, lead + (size_t)(segment_bytes - shape.size));
    return buffer_found(heap, (char *)memory + lead, &shape, id, host);
}

static bool is_held(const struct heap *heap, uint64_t ref)
{
    struct cell_walk walk = chain_walk(heap, ref, CHAIN_HOLDERS);

    for (_Atomic uint64_t *cell; (cell = chain_next(&walk));)
        if (cell_kind(atomic_load(cell)) == CELL_HELD)
            return true;
    return false;
}

bool buffer_has_open_objects(const struct heap *heap)
{
    uint32_t end = records_end(heap);

    for (uint32_t i = 1; (i = records_next(heap, i, end)) < end; i++) {
        uint64_t header = atomic_load(&heap->records[i].header);
        enum object_kind kind = place_object(atomic_load(&heap->records[i].place));

        if (header_is_open(header) && kind != OBJECT_BLOCK && kind != OBJECT_LEDGER &&
            is_held(heap, ref_make(generation_of(header), i)))
            return true;
    }
    return false;
}

static void keep_first(void *first, const struct damage *damage)
{
    if (((struct damage *)first)->kind == DAMAGE_NONE)
        *(struct damage *)first = *damage;
}

struct damage buffer_check(const struct heap *heap)
{
    struct damage first = {DAMAGE_NONE, 0};
    struct client_info info;
    struct check check;

    if (roster_read(heap, BUFFER_CLIENT, &info) != CLIENT_LIVE || info.quota_bytes != 0)
        return (struct damage){DAMAGE_CLIENT, heap_offset_of(heap, &heap->clients[BUFFER_CLIENT])};
    check_begin(&check, heap, keep_first, &first);
    while (!check_step(&check) && first.kind == DAMAGE_NONE)
        continue;
    return first;
}

/* Finds the segment, which may be out of line, and the alignment that it claims to need. */
static bool find_segment(const char *memory, size_t *lead, uint32_t *alignment)
{
    uint64_t magic;

    for (*lead = 0; *lead < HEAP_PAGE_SIZE; ++*lead) {
        const char *header = memory + *lead;

        __builtin_memcpy(&magic, header + offsetof(struct header, magic), sizeof(magic));
        if (magic == FORMAT_MAGIC) {
            __builtin_memcpy(alignment, header + offsetof(struct header, shape.min_alignment),
                             sizeof(*alignment));
            /* If it is nonsense, heap_open() will say why. */
            if (!is_power_of_two(*alignment) || *alignment > HEAP_PAGE_SIZE)
                *alignment = 0;
            *alignment = max32(*alignment, BLOCK_ALIGNMENT);
            return true;
        }
        if (*header != 0)
            break;
    }
    return false;
}

static void slide(char *memory, size_t from, size_t to, uint64_t bytes)
{
    if (from != to) {
        __builtin_memmove(memory + to, memory + from, (size_t)bytes);
        __builtin_memset(memory, 0, to);
    }
}

static enum cause open_sound(struct heap *heap, void *segment, uint64_t bytes,
                             const struct host *host, struct damage *damage)
{
    enum cause cause = heap_open(heap, segment, bytes, host);

    *damage = (struct damage){DAMAGE_HEADER, 0};
    if (cause)
        return cause;
    /* A daemon's heap has clients that nothing here could tell alive from dead. */
    if (heap->shape.clients != BUFFER_CLIENT)
        return CAUSE_NOT_A_HEAP;
    *damage = buffer_check(heap);
    return damage->kind == DAMAGE_NONE ? CAUSE_NONE : CAUSE_DAMAGED;
}

enum cause buffer_attach(struct heap *heap, void *memory, uint64_t bytes, const struct host *host,
                         struct sweep *sweep, struct damage *damage)
{
    size_t found;
    uint32_t alignment;

    if (!is_buffer(memory, bytes))
        return CAUSE_BAD_BUFFER;
    if (!find_segment(memory, &found, &alignment))
        return CAUSE_NOT_A_HEAP;

    size_t lead = lead_at(memory, alignment);
    uint64_t room = bytes - max64(found, lead);

    slide(memory, found, lead, room);

    enum cause cause = open_sound(heap, (char *)memory + lead, room, host, damage);

    if (cause) {
        slide(memory, lead, found, room);
        return cause;
    }
    sweep_begin(sweep, heap, BUFFER_CLIENT);
    sweep->keeps_blocks = true;
    while (!sweep_step(sweep))
        continue;
    return CAUSE_NONE;
}
