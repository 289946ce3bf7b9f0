/* The check of records and of the holds in their cells. */
#include "lib/audit.h"
#include "lib/name.h"
#include "lib/roster.h"

/* A cell, and the block that it is a hold on. */
struct cell_site {
    uint64_t ref;
    const _Atomic uint64_t *cell;
};

static uint32_t index_of(const struct heap *heap, const struct record *record)
{
    return (uint32_t)(record - heap->records);
}

/* Whether some client may be in the middle of an operation on one of these records. */
static bool someone_covers(const struct heap *heap, uint32_t begin, uint32_t end)
{
    for (uint32_t client = 1; client < roster_end(heap); client++) {
        uint64_t footprint = atomic_load(&heap->clients[client].footprints[FOOTPRINT_RECORDS]);

        if (audit_client_is_live(heap, client) && footprint_begin(footprint) < end &&
            footprint_end(footprint) > begin)
            return true;
    }
    return false;
}

static bool seat_has_intent(const struct seat *seat, const void *subject)
{
    const struct pin *pin = subject;

    for (int i = 0; i < SEAT_PINS; i++)
        if (atomic_load(&seat->pins[i].ref) == pin->ref &&
            atomic_load(&seat->pins[i].cell_value) == pin->value)
            return true;
    return false;
}

static bool hold_is_sound(const struct heap *heap, uint64_t ref, uint32_t record, uint64_t value)
{
    switch (cell_kind(value)) {
    case CELL_EMPTY:
        return value == cell_empty(generation_of(value));
    case CELL_HELD:
        return generation_of(value) == ref_generation(ref) && cell_count(value) != 0 &&
               audit_client_covers(heap, cell_client(value), FOOTPRINT_RECORDS, ref_record(ref));
    case CELL_NAMED:
        /* A pin goes from a seat to the bucket, and from the bucket to a seat. */
        return name_refers_to(heap, ref, value) ||
               audit_any_seat(heap, seat_has_intent, &(struct pin){ref, value, 0}) ||
               name_refers_to(heap, ref, value);
    case CELL_QUEUED:
        return audit_message_is_sound(heap, ref, record, value);
    default:
        return false;
    }
}

static enum damage_kind judge_cell(const struct heap *heap, const void *subject)
{
    const struct cell_site *site = subject;
    uint64_t value = atomic_load(site->cell);
    uint32_t record = (uint32_t)(((uintptr_t)site->cell - (uintptr_t)heap->records) / CACHE_LINE);

    return hold_is_sound(heap, site->ref, record, value) || atomic_load(site->cell) != value ||
                   !record_is_open(heap, site->ref)
               ? DAMAGE_NONE
               : DAMAGE_CELL;
}

/* What the cells of a block say, and whether its chains are whole. */
struct census {
    uint64_t holds;
    bool broken;
};

static struct census take_census(const struct heap *heap, uint64_t ref)
{
    struct census census = {0};

    for (int chain = 0; chain < CHAIN_COUNT; chain++) {
        struct cell_walk walk = chain_walk(heap, ref, (enum chain)chain);
        const struct record *record = &heap->records[walk.record];

        for (int i = 0; chain == 0 && i < RECORD_CELLS; i++)
            census.holds += cell_kind(atomic_load(&record->cells[i])) != CELL_EMPTY;

        uint64_t link = atomic_load(&record->links[chain]);

        while (!census.broken && chain_advance(&walk)) {
            record = &heap->records[walk.record];
            link = atomic_load(&record->links[0]);
            census.broken = header_kind(atomic_load(&record->header)) != RECORD_EXTENSION ||
                            atomic_load(&record->place) != ref;
            for (int i = 0; i < RECORD_CELLS; i++)
                census.holds += cell_kind(atomic_load(&record->cells[i])) != CELL_EMPTY;
        }
        census.broken = census.broken || link != ref_make(ref_generation(ref), 0);
    }
    return census;
}

static enum damage_kind judge_base(const struct heap *heap, uint64_t ref)
{
    uint32_t index = ref_record(ref);
    uint64_t place = atomic_load(&heap->records[index].place);
    struct census census = take_census(heap, ref);
    struct block block;

    if (census.broken)
        return DAMAGE_CHAIN;
    if (block_find(&heap->spaces[place_space(place)], place_offset(place), &block) ||
        (place_object(place) == OBJECT_BLOCK) != (place_space(place) == SPACE_BLOCKS))
        return DAMAGE_SHARE;
    if (block.state != state_make(TAG_SHARED, index)) {
        /* Only while its maker, who alone knows of it, is about to point the block at it. */
        bool unborn = census.holds <= 1 && someone_covers(heap, index, index + 1) &&
                      cell_kind(atomic_load(&heap->records[index].cells[0])) != CELL_NAMED;

        return unborn ? DAMAGE_NONE : DAMAGE_SHARE;
    }
    if (place_object(place) == OBJECT_POOL && audit_pool(heap, ref) != DAMAGE_NONE)
        return DAMAGE_POOL;
    if (place_object(place) == OBJECT_CHANNEL && !audit_channel_is_sound(heap, ref))
        return DAMAGE_CHANNEL;
    if (place_object(place) == OBJECT_ARENA && !audit_arena_is_sound(heap, &block))
        return DAMAGE_ARENA;
    return census.holds != 0 || someone_covers(heap, index, index + 1) ? DAMAGE_NONE
                                                                       : DAMAGE_UNHELD;
}

static enum damage_kind judge_extension(const struct heap *heap, const struct record *record,
                                        uint64_t header)
{
    uint64_t ref = atomic_load(&record->place);

    if (ref_generation(ref) != generation_of(header) || !record_of(heap, ref))
        return DAMAGE_CHAIN;
    /* Whoever is freeing a chain has only the next link in its footprint. */
    return record_is_open(heap, ref) || someone_covers(heap, 0, records_end(heap)) ? DAMAGE_NONE
                                                                                   : DAMAGE_CHAIN;
}

static enum damage_kind judge_kind(const struct heap *heap, const struct record *record,
                                   uint64_t header)
{
    uint32_t index = index_of(heap, record);

    if (header == 0)
        return DAMAGE_NONE;
    if (index == 0 || index >= records_end(heap))
        return DAMAGE_RECORD;
    switch (header_kind(header)) {
    case RECORD_BUILDING:
    case RECORD_DEAD:
        return audit_client_covers(heap, header_who(header), FOOTPRINT_RECORDS, index)
                   ? DAMAGE_NONE
                   : DAMAGE_RECORD;
    case RECORD_LIVE:
    case RECORD_CLOSING:
        return judge_base(heap, ref_make(generation_of(header), index));
    case RECORD_EXTENSION:
        return judge_extension(heap, record, header);
    case RECORD_FENCED:
        return DAMAGE_FENCED;
    default:
        return DAMAGE_RECORD;
    }
}

static enum damage_kind judge_record(const struct heap *heap, const void *subject)
{
    const struct record *record = subject;
    uint64_t header = atomic_load(&record->header);
    enum damage_kind kind = judge_kind(heap, record, header);

    return atomic_load(&record->header) == header ? kind : DAMAGE_NONE;
}

static void check_record(struct check *check, const struct record *record)
{
    if (!audit(check, judge_record, record, &record->header))
        return;

    uint64_t header = atomic_load(&record->header);
    struct cell_site site = {ref_make(generation_of(header), index_of(check->heap, record)), NULL};

    if (header_kind(header) == RECORD_EXTENSION)
        site.ref = atomic_load(&record->place);
    else if (!header_is_open(header))
        return;
    /* An extension that still has an author may not be linked, and then holds nothing. */
    if (ref_generation(site.ref) != generation_of(header) ||
        (header_kind(header) == RECORD_EXTENSION && header_who(header) != 0))
        return;
    for (site.cell = record->cells; site.cell < record->cells + RECORD_CELLS; site.cell++)
        audit(check, judge_cell, &site, site.cell);
}

bool check_records(struct check *check)
{
    const struct heap *heap = check->heap;
    uint64_t end;

    while ((end = audit_next_page(check, heap->records, sizeof(struct record),
                                  heap->shape.records)) > check->cursor)
        for (; audit_goes_on(check, end); check->cursor++)
            check_record(check, &heap->records[check->cursor]);
    return check->cursor >= heap->shape.records;
}
