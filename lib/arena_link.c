/* A link commits with one CAS on the user's slot. The new block goes to the arena before that and
 * the old one to the client after it, so whatever a slot points to is always the arena's, and the
 * sweep has only to learn whether the CAS happened. The slot says so until it changes again;
 * whoever is about to change it first copies what it says into the seat.
 *
 *   flag        set by                                         tells the sweep
 *   NOTED       its thread, with the slot and both values
 *   ARMED       its thread, once it has seen the old value     without it, there was no CAS
 *   SEEN        anyone who sees the new value in the slot      that it was there
 *   WON         its thread after the CAS, or else the sweep    to take the old block
 *   BEATEN      a thread that made the same change             that the value is the rival's
 *               or that may bring the value there otherwise
 *   OVERRULED   the sweep of a client that tried the same      the same
 *
 * Two writers who unlink one block write one value, so the slot cannot say which of them did. It
 * need not: the block goes to the first that claims WON, and a live writer that finds itself
 * overruled reports that it lost. A sweep may claim WON just before a live writer does and look at
 * that writer's seat just after it has left, so the writer beats even a seat that says WON.
 *
 * The value can also get there from another old value, or by a plain store once the slot's block
 * has left the arena. Whoever makes either possible sets BEATEN beforehand. Should the writer be
 * alive, win after all and die before it says so, its old block stays in the arena: in doubt, the
 * sweep frees nothing.
 */
#include "lib/arena_link.h"

#include "lib/arena_life.h"
#include "lib/pool_state.h"

#define STATUS_LOST (STATUS_BEATEN | STATUS_OVERRULED)

enum {
    CONFIRMATIONS = 8
};

/* A link, the word that it changes, and that word's values before and after. */
struct change {
    struct link link;
    _Atomic uint64_t *word;
    uint64_t from;
    uint64_t to;
    uint32_t owner;
};

static bool change_locate(struct change *change, const struct heap *heap, struct arena *arena)
{
    const struct link *link = &change->link;
    uint64_t offset = link->slot - ARENA_OFFSET_BIAS;

    if (link->slot == 0) {
        change->word = &arena->control;
        change->from = control_make(owner_life(change->owner), link->expected);
        change->to = control_make(owner_life(change->owner), link->desired);
        return true;
    }
    if (offset >= heap_size(heap) || offset % sizeof(uint64_t) != 0)
        return false;
    change->word = (_Atomic uint64_t *)(void *)(heap->spaces[SPACE_BLOCKS].data + offset);
    change->from = link->expected;
    change->to = link->desired;
    return true;
}

/* Reads the link that a seat has noted in this arena. It counts only if flag() then succeeds. */
static bool change_read(struct change *change, const struct heap *heap, struct arena *arena,
                        const struct seat *seat, uint64_t *status)
{
    const struct arena_intent *intent = &seat->arena;

    *status = atomic_load(&intent->status);
    if (!(*status & STATUS_NOTED) || owner_id(owner_of(*status)) != arena_id(heap, arena))
        return false;
    change->owner = owner_of(*status);
    change->link = (struct link){atomic_load(&intent->slot), atomic_load(&intent->expected),
                                 atomic_load(&intent->desired), (*status & STATUS_TAKES) != 0};
    return change_locate(change, heap, arena);
}

/* Sets a flag in another seat, unless that has moved on or has one of the flags `unless`. Returns
 * which of those it has. The bound is for a seat that is being scribbled on. */
static uint64_t flag(struct seat *seat, uint64_t status, uint64_t flag, uint64_t unless)
{
    uint64_t serial = status_serial(status);

    for (int tries = 0; tries < 64 && status_serial(status) == serial; tries++)
        if (atomic_compare_exchange_strong(&seat->arena.status, &status,
                                           status & unless ? status : status | flag))
            return status & unless;
    return 0;
}

static bool converges(const struct change *a, const struct change *b)
{
    return a->word == b->word && a->to == b->to && a->from != b->from;
}

/* `next` is the change that the caller is about to make, or NULL. */
static void witness(const struct heap *heap, struct arena *arena, const struct change *next,
                    uint64_t offset, uint64_t size)
{
    const uint64_t settled = STATUS_SEEN | STATUS_WON;
    struct change change;
    uint32_t index = 0;
    uint64_t status;

    for (struct seat *seat; (seat = arena_next_writer(heap, arena, &index));) {
        if (!change_read(&change, heap, arena, seat, &status) || (status & settled))
            continue;

        bool loose = change.link.slot - ARENA_OFFSET_BIAS - offset < size;

        if (atomic_load(change.word) == change.to) {
            if (status & STATUS_ARMED)
                flag(seat, status, STATUS_SEEN, 0);
        } else if (!(status & STATUS_GIVES) && (loose || (next && converges(next, &change)))) {
            flag(seat, status, STATUS_BEATEN, settled);
        }
    }
}

void arena_link_witness(const struct heap *heap, struct arena *arena, uint64_t offset,
                        uint64_t size)
{
    witness(heap, arena, NULL, offset, size);
}

/* Flags the other seats that are making the same change. False if one has a flag of `unless`. */
static bool outdo_rivals(const struct heap *heap, struct arena *arena, const struct seat *own,
                         const struct change *change, uint64_t verdict, uint64_t unless)
{
    struct change rival;
    uint32_t index = 0;
    uint64_t status;
    bool first = true;

    for (struct seat *seat; (seat = arena_next_writer(heap, arena, &index));)
        if (seat != own && change_read(&rival, heap, arena, seat, &status) &&
            rival.word == change->word && rival.from == change->from && rival.to == change->to &&
            flag(seat, status, verdict, unless))
            first = false;
    return first;
}

static enum cause find(const struct actor *actor, uint64_t offset, struct block *block)
{
    return block_find(&actor->heap->spaces[SPACE_BLOCKS], offset - ARENA_OFFSET_BIAS, block);
}

/* Makes a block the client's, if it is still the arena's. Returns its size, or 0. */
static uint64_t take(struct actor *actor, uint32_t owner, uint64_t offset)
{
    struct block block;

    if (find(actor, offset, &block) || block.state != arena_state(owner))
        return 0;
    actor_visit_page(actor, block.space, block.page);
    return block_swap(&block, state_make(TAG_HELD, actor->client)) ? block.size : 0;
}

/* The same for a live client, whose quota must count the block. */
static enum cause receive(struct actor *actor, struct arena_view *view, uint32_t owner,
                          uint64_t offset)
{
    uint64_t size = take(actor, owner, offset);

    if (view->solo)
        view->charged -= size;
    else
        actor_charge(actor, (int64_t)size);
    return size != 0 ? CAUSE_NONE : CAUSE_ARENA_RESET;
}

static enum cause find_desired(const struct actor *actor, const struct change *change,
                               struct block *block, bool *gives)
{
    enum cause cause = change->link.desired != 0 ? find(actor, change->link.desired, block) : 0;

    *gives = false;
    if (cause || change->link.desired == 0 || block->state == arena_state(change->owner))
        return cause;
    if (page_is_pooled(block->word))
        return CAUSE_LINK_POOLED;
    *gives = block_is_private_to(block, actor);
    if (*gives)
        return CAUSE_NONE;
    return hold_verify(actor, block) ? CAUSE_NOT_HELD : CAUSE_LINK_SHARED;
}

static enum cause judge_expected(struct actor *actor, const struct arena_view *view,
                                 const struct change *change)
{
    struct block block;

    if (change->link.expected == 0 || change->link.expected == change->link.desired)
        return CAUSE_BAD_UNLINK;

    enum cause cause = find(actor, change->link.expected, &block);

    if (cause || block.state != arena_state(change->owner))
        return cause ? cause : CAUSE_NOT_IN_ARENA;
    if (view->solo)
        return CAUSE_NONE;
    if (!actor_reserve(actor, block.size))
        return CAUSE_QUOTA;
    actor_charge(actor, -(int64_t)block.size);
    return CAUSE_NONE;
}

/* A rival that changes the slot may free either block, and may even link it again, so a fault is
 * the caller's only if it lasts while the slot stays as expected. */
static enum cause judge(struct actor *actor, const struct arena_view *view,
                        const struct change *change, struct block *desired, bool *gives)
{
    enum cause cause = CAUSE_NONE;

    for (int looks = 0; looks < CONFIRMATIONS; looks++) {
        cause = find_desired(actor, change, desired, gives);
        if (!cause && change->link.takes)
            cause = judge_expected(actor, view, change);
        if (!cause)
            break;
        if (atomic_load(change->word) != change->from)
            return CAUSE_SLOT_CHANGED;
    }
    return cause;
}

static void note(struct arena_intent *intent, const struct link *link, bool gives)
{
    owner_store(&intent->slot, link->slot);
    owner_store(&intent->expected, link->expected);
    owner_store(&intent->desired, link->desired);
    atomic_fetch_or(&intent->status,
                    STATUS_NOTED | (gives ? STATUS_GIVES : 0) | (link->takes ? STATUS_TAKES : 0));
}

/* Returns whether the change is this thread's. */
static bool commit(struct actor *actor, struct arena *arena, const struct change *change,
                   bool gives)
{
    _Atomic uint64_t *status = &actor->seat->arena.status;
    struct block old;

    if (!change->link.takes || find(actor, change->link.expected, &old))
        old.offset = old.size = 0;
    witness(actor->heap, arena, change, old.offset, old.size);
    atomic_fetch_or(status, STATUS_ARMED);
    if (!cas64(change->word, change->from, change->to))
        return false;
    /* Nobody else can be linking a block that was private. */
    if (gives)
        return true;
    if (flag(actor->seat, hint_load(status), STATUS_WON, STATUS_OVERRULED))
        return false;
    outdo_rivals(actor->heap, arena, actor->seat, change, STATUS_BEATEN, 0);
    return true;
}

static enum cause attempt(struct actor *actor, struct arena_view *view, const struct change *change)
{
    const struct link *link = &change->link;
    struct block desired;
    bool gives;
    enum cause cause = judge(actor, view, change, &desired, &gives);

    if (cause)
        return cause;
    note(&actor->seat->arena, link, gives);
    if (atomic_load(change->word) != change->from)
        return CAUSE_SLOT_CHANGED;
    if (gives && (cause = arena_adopt(actor, view, change->owner, &desired)))
        return cause;
    if (commit(actor, view->arena, change, gives))
        return link->takes ? receive(actor, view, change->owner, link->expected) : CAUSE_NONE;
    if (gives)
        cause = receive(actor, view, change->owner, link->desired);
    return cause ? cause : CAUSE_SLOT_CHANGED;
}

enum cause arena_link(struct actor *actor, struct arena_view *view, const struct link *link)
{
    struct change change = {.link = *link};
    uint64_t limit = heap_size(actor->heap) + ARENA_OFFSET_BIAS;

    if (link->expected >= limit || link->desired >= limit)
        return CAUSE_OUTSIDE_HEAP;
    change.owner = arena_enter(actor, view->arena);

    enum cause cause = change_locate(&change, actor->heap, view->arena)
                           ? attempt(actor, view, &change)
                           : CAUSE_BAD_SLOT;

    arena_leave(actor, view->arena);
    return cause;
}

void arena_link_recover(struct actor *actor, struct arena *arena, struct seat *seat)
{
    struct change change;
    uint64_t status;

    if (!change_read(&change, actor->heap, arena, seat, &status))
        return;
    /* The slot first and the flag second: a witness goes the other way. */
    if ((status & STATUS_ARMED) && atomic_load(change.word) == change.to)
        atomic_fetch_or(&seat->arena.status, STATUS_SEEN);
    status = atomic_load(&seat->arena.status);

    /* Either block, once it is the client's, goes with the rest of the sweep. */
    if (!(status & (STATUS_SEEN | STATUS_WON))) {
        if (status & STATUS_GIVES)
            take(actor, change.owner, change.link.desired);
    } else if (change.link.takes && !flag(seat, status, STATUS_WON, STATUS_LOST) &&
               outdo_rivals(actor->heap, arena, seat, &change, STATUS_OVERRULED, STATUS_WON) &&
               !(atomic_load(&seat->arena.status) & STATUS_LOST)) {
        take(actor, change.owner, change.link.expected);
    }
}
