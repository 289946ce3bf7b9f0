#include "lib/note.h"

static uint64_t key_make(uint32_t session, enum note_state state, uint64_t offset)
{
    return (uint64_t)session << 40 | (uint64_t)state << 36 | offset / BLOCK_ALIGNMENT;
}

const char *deed_text(unsigned deed)
{
    static const char *const texts[] = {
        [DEED_NONE] = "held",         [DEED_ALLOCATED] = "allocated", [DEED_ACQUIRED] = "acquired",
        [DEED_RECEIVED] = "received", [DEED_UNLINKED] = "unlinked",   [DEED_FREED] = "freed",
        [DEED_SENT] = "sent",         [DEED_LINKED] = "linked",       [DEED_CLOSED] = "closed",
    };

    return texts[deed <= DEED_CLOSED ? deed : DEED_NONE];
}

struct note *note_numbered(const struct ledger *ledger, uint32_t number)
{
    uint32_t end = min32(atomic_load(&ledger->header->note_end), ledger->note_limit);

    return number != 0 && number <= end ? &ledger->notes[number - 1] : NULL;
}

void note_set_state(struct note *note, enum note_state state)
{
    /* Release: whoever sees the state in note_copy() must also see the fields. */
    owner_store(&note->key, key_make(note_session(note), state, note_offset(note)));
}

bool note_copy(const struct note *note, struct note *copy)
{
    uint64_t key = atomic_load(&note->key);

    __builtin_memcpy(copy, note, sizeof(*copy));
    /* Acquire: the fields are read before the key is read again. */
    atomic_thread_fence(memory_order_acquire);
    atomic_init(&copy->key, key);
    return note_state(copy) > NOTE_DRAFT && atomic_load(&note->key) == key;
}

static _Atomic uint32_t *bucket_of(const struct ledger *ledger, uint64_t offset)
{
    return &ledger->buckets[hash_mix(0, offset) % ledger->bucket_count];
}

struct note_walk note_walk(const struct ledger *ledger, uint64_t offset)
{
    return (struct note_walk){ledger, offset, atomic_load(bucket_of(ledger, offset)), 0};
}

static struct note *next_in_bucket(struct note_walk *walk)
{
    struct note *note = note_numbered(walk->ledger, walk->number);

    if (!note || walk->steps++ == walk->ledger->note_limit)
        return NULL;
    walk->number = note->next;
    return note;
}

struct note *note_next(struct note_walk *walk)
{
    struct note *note;

    while ((note = next_in_bucket(walk)))
        if (note_state(note) != NOTE_VACANT && note_offset(note) == walk->offset)
            break;
    return note;
}

enum worth {
    WORTH_NOTHING,
    WORTH_HISTORY, /* only a report would miss it */
    WORTH_KEEPING,
};

struct claim {
    const struct ledger *ledger;
    uint32_t session;
    uint64_t offset;
    uint64_t ref;
};

/* Judges a copy, because the claim's CAS must expect the very key that was judged. */
static enum worth worth_of(const struct claim *claim, const struct note *note)
{
    enum note_state state = note_state(note);

    if (state == NOTE_VACANT)
        return WORTH_NOTHING;
    if (state != NOTE_DROPPED) {
        enum session_state session = session_state(claim->ledger, note_session(note));

        if (session == SESSION_RUNNING || (session == SESSION_ENDED && state == NOTE_HELD))
            return WORTH_KEEPING;
        if (state == NOTE_DRAFT)
            return WORTH_NOTHING;
    }
    if (note_offset(note) != claim->offset)
        return WORTH_HISTORY;
    if (claim->ref == 0 || note->ref != claim->ref)
        return WORTH_NOTHING; /* about an earlier block */
    /* A block that many come and look at keeps its origin, and a note for each who still runs. */
    return note->gained_by != DEED_ALLOCATED &&
                   (note_session(note) == claim->session ||
                    session_state(claim->ledger, note_session(note)) != SESSION_RUNNING)
               ? WORTH_NOTHING
               : WORTH_HISTORY;
}

/* Takes one note that is worth no more than `most`, and vacates the others that are worthless. */
static struct note *take_used(const struct claim *claim, enum worth most)
{
    struct note_walk walk = note_walk(claim->ledger, claim->offset);
    struct note *taken = NULL;

    for (struct note *note; (note = next_in_bucket(&walk));) {
        struct note copy;

        note_copy(note, &copy);

        uint64_t key = atomic_load(&copy.key);
        enum worth worth = worth_of(claim, &copy);

        if (!taken && worth <= most) {
            if (cas64(&note->key, key, key_make(claim->session, NOTE_DRAFT, claim->offset)))
                taken = note;
        } else if (worth == WORTH_NOTHING && key != 0) {
            cas64(&note->key, key, 0);
        }
    }
    return taken;
}

static struct note *take_new(const struct claim *claim)
{
    const struct ledger *ledger = claim->ledger;
    _Atomic uint32_t *bucket = bucket_of(ledger, claim->offset);
    uint32_t end = atomic_load(&ledger->header->note_end);
    uint32_t first = atomic_load(bucket);

    do {
        if (end >= ledger->note_limit)
            return NULL;
    } while (!atomic_compare_exchange_weak(&ledger->header->note_end, &end, end + 1));

    struct note *note = &ledger->notes[end];

    atomic_store(&note->key, key_make(claim->session, NOTE_DRAFT, claim->offset));
    do
        note->next = first;
    while (!atomic_compare_exchange_weak(bucket, &first, end + 1));
    return note;
}

struct note *note_claim(const struct ledger *ledger, uint32_t session, uint64_t offset,
                        uint64_t ref)
{
    struct claim claim = {ledger, session, offset, ref};
    struct note *note;

    if (!(note = take_used(&claim, WORTH_NOTHING)) && !(note = take_new(&claim)) &&
        !(note = take_used(&claim, WORTH_HISTORY)))
        return NULL;
    /* Release: a note_copy() that sees any of the new fields must also see that the key changed. */
    atomic_thread_fence(memory_order_release);
    __builtin_memset(&note->holds, 0, sizeof(*note) - offsetof(struct note, holds));
    note->ref = ref;
    return note;
}
