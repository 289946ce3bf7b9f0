#include "lib/audit.h"
#include "lib/roster.h"

enum {
    STEP_BUDGET = 1000 * 1000,
    AUDIT_COST = 30,
    SYSTEM_CALL_COST = 1000,
    /* A busy word can change and change back between an auditor's two reads, but not this many
     * times running. Only a suspect is judged more than once. */
    CONFIRMATIONS = 32,
    AUDITS_PER_CLOCK = 16,
    OVERRUN = 2, /* a step may take this many times its budget */
};

const char *damage_name(enum damage_kind kind)
{
#define DAMAGE_WORD(name, word, text) word,
    static const char *const words[] = {DAMAGES(DAMAGE_WORD)};

    return words[kind];
}

const char *damage_text(enum damage_kind kind)
{
#define DAMAGE_TEXT(name, word, text) text,
    static const char *const texts[] = {DAMAGES(DAMAGE_TEXT)};

    return texts[kind];
}

bool audit(struct check *check, auditor judge, const void *subject, const volatile void *word)
{
    struct damage damage = {DAMAGE_NONE, heap_offset_of(check->heap, word)};

    if (check->findings == CHECK_FINDINGS_MAX)
        return false;
    for (int i = 0; i < CONFIRMATIONS; i++) {
        check->budget -= AUDIT_COST;
        if (++check->audits % AUDITS_PER_CLOCK == 0 && heap_clock(check->heap) > check->deadline)
            check->budget = 0;
        damage.kind = judge(check->heap, subject);
        if (damage.kind == DAMAGE_NONE)
            return true;
    }
    check->damage_count++;
    check->findings += damage.kind != DAMAGE_FENCED;
    if (check->report)
        check->report(check->context, &damage);
    return false;
}

bool audit_client_is_live(const struct heap *heap, uint32_t client)
{
    return roster_read(heap, client, NULL) == CLIENT_LIVE;
}

bool audit_client_covers(const struct heap *heap, uint32_t client, enum footprint which,
                         uint32_t index)
{
    if (!audit_client_is_live(heap, client))
        return false;

    uint64_t footprint = atomic_load(&heap->clients[client].footprints[which]);

    return index >= footprint_begin(footprint) && index < footprint_end(footprint);
}

bool audit_any_seat(const struct heap *heap, bool (*test)(const struct seat *, const void *),
                    const void *subject)
{
    /* With the header overwritten, each of countless suspects would cost a look at every seat. */
    if (atomic_load(&heap->header->seat_end) > heap->shape.seats)
        return false;
    for (uint32_t i = 1; i < roster_end(heap); i++)
        if (audit_client_is_live(heap, i) && test(&heap->seats[i], subject))
            return true;
    for (uint32_t i = seats_first(heap); i < seats_end(heap); i++)
        if (seat_client(heap, i) != 0 && test(&heap->seats[i], subject))
            return true;
    return false;
}

uint64_t audit_next_page(struct check *check, const volatile void *array, size_t element_size,
                         uint64_t limit)
{
    if (check->budget <= 0)
        return check->cursor;
    check->budget -= SYSTEM_CALL_COST;
    check->cursor = heap_skip_holes(check->heap, array, element_size, check->cursor, limit);

    uint64_t offset = heap_offset_of(check->heap, array) + check->cursor * element_size;

    return min64(check->cursor + divide_up(HEAP_PAGE_SIZE - offset % HEAP_PAGE_SIZE, element_size),
                 limit);
}

static enum damage_kind judge_header(const struct heap *heap, const void *unused)
{
    struct header *header = heap->header;
    bool sound = heap_header_is_intact(heap) && atomic_load(&header->client_end) != 0 &&
                 atomic_load(&header->client_end) <= heap->shape.clients + 1 &&
                 atomic_load(&header->seat_end) <= heap->shape.seats &&
                 atomic_load(&header->record_end) <= heap->shape.records &&
                 heap_size(heap) >= heap->shape.size;

    (void)unused;
    for (int i = 0; i < SPACE_COUNT; i++) {
        uint32_t high_water = atomic_load(&header->spaces[i].high_water);
        uint32_t page_count = atomic_load(&header->spaces[i].page_count);

        sound = sound && high_water <= page_count && page_count <= heap->spaces[i].page_limit;
    }
    return sound ? DAMAGE_NONE : DAMAGE_HEADER;
}

static enum damage_kind judge_client(const struct heap *heap, const void *subject)
{
    const struct client *client = subject;

    (void)heap;
    return atomic_load(&client->state) <= CLIENT_CLOSED ? DAMAGE_NONE : DAMAGE_CLIENT;
}

static enum damage_kind judge_seat(const struct heap *heap, const void *subject)
{
    const struct seat *seat = subject;
    uint32_t client = atomic_load(&seat->client);

    return client == 0 || audit_client_is_live(heap, client) || atomic_load(&seat->client) != client
               ? DAMAGE_NONE
               : DAMAGE_SEAT;
}

static bool check_roster(struct check *check)
{
    const struct heap *heap = check->heap;

    audit(check, judge_header, NULL, heap->header);
    for (uint32_t i = 1; i < roster_end(heap); i++)
        audit(check, judge_client, &heap->clients[i], &heap->clients[i].state);
    for (uint32_t i = seats_first(heap); i < seats_end(heap); i++)
        audit(check, judge_seat, &heap->seats[i], &heap->seats[i].client);
    return true;
}

static const struct {
    bool (*run)(struct check *check);
    uint32_t parts;
} phases[] = {
    {check_roster, 1},          {check_pages, SPACE_COUNT},
    {check_heads, SPACE_COUNT}, {check_stray_slots, (SPACE_COUNT * SLOT_TIERS)},
    {check_records, 1},         {check_names, 1},
    {check_reserve, 1},
};

void check_begin(struct check *check, const struct heap *heap, check_reporter report, void *context)
{
    *check = (struct check){.heap = heap, .report = report, .context = context};
}

bool check_step(struct check *check)
{
    const uint32_t count = sizeof(phases) / sizeof(phases[0]);

    check->budget = STEP_BUDGET;
    check->deadline = heap_clock(check->heap) + (int64_t)OVERRUN * STEP_BUDGET;
    while (check->phase < count && phases[check->phase].run(check)) {
        check->cursor = 0;
        if (++check->part == phases[check->phase].parts) {
            check->part = 0;
            check->phase++;
        }
    }
    return check->phase == count || check->findings == CHECK_FINDINGS_MAX;
}
