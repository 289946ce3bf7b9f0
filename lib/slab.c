/* Only a slab's owner turns its free slots into blocks, and only a block's holder frees it, so both
 * are plain stores. Owning a slab gives no right over the blocks in it.
 *
 *   slot            who leaves it          commit                 recovery
 *   FREE            the slab's owner       store HELD
 *   HELD(c)         c                      store FREE             stores FREE
 *                                          CAS to SHARED          see hold.c
 *
 *   page word       who leaves it          commit                 recovery
 *   SLAB(none)      anyone, to use or free CAS to SLAB(own seat)
 *   SLAB(s)         s, done with it        CAS to SLAB(none)      CAS to SLAB(none)
 *                   s, having seen it empty run_free()
 *                   anyone short of memory CAS to RECALLED
 *   RECALLED(s, r)  r, if s is not inside  CAS to SLAB(none)      of s: CAS to SLAB(none)
 *                   s, on noticing         CAS to SLAB(none)      of r: nothing to do
 *                   another recaller       CAS to RECALLED(s, r')
 *
 * Recall is what keeps a sleeping or stopped thread from stranding memory. The owner puts the slab
 * in its seat's hazard, reads its permit, which is the state to store, and takes the slot. The
 * recaller changes the word, clears the permit, runs a barrier in every thread, and reads the
 * hazard: either the owner sees no permit, and looks which slabs it has lost before it renews it,
 * or the recaller sees the hazard. So a thread stopped at the worst moment keeps one slab. If a
 * recaller dies before it clears the permit, the owner may go on: only another recall can finish
 * it.
 */
#include "lib/slab.h"

#include "lib/actor.h"
#include "lib/usdt.h"

static const struct size_class *class_of(const struct space *space, uint64_t word)
{
    return &space->classes[slab_word_class(word)];
}

/* Whether some slot is free (`free` true) or some slot is not (`free` false). */
static bool any_slot(const struct space *space, uint32_t slab, uint64_t word, bool free)
{
    const struct size_class *size_class = class_of(space, word);
    _Atomic uint32_t *slots = class_slots(size_class, slab);

    for (uint32_t i = 0; i < size_class->count; i++)
        if ((atomic_load(&slots[i]) == STATE_FREE) == free)
            return true;
    return false;
}

bool slab_is_empty(const struct space *space, uint32_t slab, uint64_t word)
{
    return class_of(space, word)->count != 0 && !any_slot(space, slab, word, false);
}

bool slab_has_room(const struct space *space, uint32_t slab, uint64_t word)
{
    return any_slot(space, slab, word, true);
}

static void offer(const struct space *space, uint32_t slab, uint64_t word)
{
    if (slab_is_ownerless(word) && slab_word_class(word) < space->class_count)
        hintset_add(&space->spare_slabs[slab_word_class(word)], space_slab_number(space, slab));
}

/* Marking dirty and then reading the owner pairs with slab_abandon(), which does the reverse: at
 * least one of them offers the slab. */
void slab_mark_dirty(const struct space *space, uint32_t slab)
{
    atomic_store(&space->dirty[slab], 1);
    offer(space, slab, atomic_load(&space->pages[slab]));
}

void slab_mark_clean(const struct space *space, uint32_t slab)
{
    atomic_store(&space->dirty[slab], 0);
}

void slab_commit(const struct space *space, uint32_t slab, uint64_t word)
{
    const struct size_class *size_class = class_of(space, word);
    _Atomic uint32_t *slots = class_slots(size_class, slab);

    /* They are free already. Fault their pages in now, so that no later scan reads a hole. */
    for (uint32_t i = 0; i < size_class->count; i += HEAP_PAGE_SIZE / sizeof(*slots))
        hint_store(&slots[i], STATE_FREE);
    run_commit(space, slab, word);
}

static bool take(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id)
{
    if (!space_fits_slab(space, slab) || atomic_load(&space->pages[slab]) != slab_word(0, class_id))
        return false;
    actor_visit_page(actor, space, slab);
    return cas64(&space->pages[slab], slab_word(0, class_id),
                 slab_word(actor->seat_index, class_id));
}

bool slab_adopt(struct actor *actor, const struct space *space, uint32_t class_id, uint32_t *from,
                uint32_t *slab)
{
    const struct hintset *spare = &space->spare_slabs[class_id];

    /* Going round gives each slab the longest time to gather free slots between two scans. */
    for (int lap = *from == 0; lap < 2; lap++, *from = 0) {
        while ((*from = hintset_next(spare, *from)) < spare->limit) {
            *slab = *from * space->slab_pages;
            /* So that the slab is offered again if we die between hiding and taking it. */
            actor_visit_page(actor, space, *slab);
            hintset_remove(spare, (*from)++);
            if (take(actor, space, *slab, class_id))
                return true;
        }
    }
    return false;
}

/* Makes a slab ownerless if it belongs to `seat`, which will take no more slots from it. */
static void disown(const struct space *space, uint32_t slab, uint32_t seat, uint32_t class_id)
{
    uint64_t word = atomic_load(&space->pages[slab]);

    while (slab_is_common(word) && slab_word_seat(word) == seat &&
           slab_word_class(word) == class_id) {
        if (atomic_compare_exchange_weak(&space->pages[slab], &word, slab_word(0, class_id))) {
            /* A recalled slab may have free slots that were only ever on its owner's stack. */
            if (page_tag(word) == TAG_RECALLED || atomic_load(&space->dirty[slab]) != 0)
                slab_mark_dirty(space, slab);
            return;
        }
    }
}

void slab_abandon(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id)
{
    disown(space, slab, actor->seat_index, class_id);
}

bool slab_settle(struct actor *actor, const struct space *space, uint32_t slab)
{
    uint64_t word = atomic_load(&space->pages[slab]);
    uint32_t class_id = slab_word_class(word);

    if (!slab_is_ownerless(word))
        return false;
    if (!space_keeps_slab(space, slab) && slab_is_empty(space, slab, word) &&
        take(actor, space, slab, class_id)) {
        /* Look again: it can have been adopted, used and abandoned since. */
        if (slab_is_empty(space, slab, word) &&
            run_free(actor, space, slab, slab_word(actor->seat_index, class_id)))
            return true;
        slab_abandon(actor, space, slab, class_id);
    }
    if (slab_has_room(space, slab, word))
        slab_mark_dirty(space, slab);
    return false;
}

bool slab_enter(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id)
{
    /* Whoever recalls the slab has seen it become ours, and so sees the hazard. */
    atomic_store(&actor->seat->hazard, spot_make(space->index, slab));
    return take(actor, space, slab, class_id);
}

void slab_leave(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id)
{
    owner_store(&actor->seat->hazard, 0);
    slab_abandon(actor, space, slab, class_id);
    slab_settle(actor, space, slab);
}

void slab_revoke_permit(const struct heap *heap, const struct space *space, uint32_t owner)
{
    if (owner != 0 && owner < heap->shape.seats)
        atomic_exchange(&heap->seats[owner].permits[space->index], 0); /* see renew_permit() */
}

void slab_recall(struct actor *actor, const struct space *space, struct recall *recall,
                 const struct run *slab)
{
    /* With our seat in it, the word cannot come back after others have finished this recall. */
    uint64_t recalled = slab_word_recalled(slab->word, actor->seat_index);

    actor_visit_page(actor, space, slab->page);
    if (!cas64(&space->pages[slab->page], slab->word, recalled))
        return;
    slab_revoke_permit(actor->heap, space, slab_word_seat(slab->word));
    recall->slabs[recall->count++] = (struct run){slab->page, slab->end, recalled};
    if (recall->count == RECALL_BATCH)
        slab_recall_finish(actor, space, recall);
}

static bool seat_is_inside(const struct seat *seat, const struct space *space, uint32_t slab)
{
    uint64_t hazard = atomic_load(&seat->hazard);

    return spot_space(hazard) == space->index && space_slab_at(space, spot_page(hazard)) == slab;
}

void slab_recall_finish(struct actor *actor, const struct space *space, struct recall *recall)
{
    const struct heap *heap = actor->heap;
    uint32_t count = recall->count;

    recall->count = 0;
    /* Without the barrier the slabs stay recalled, and come back when their owners notice. */
    if (count == 0 || !heap->host.barrier || !heap->host.barrier())
        return;
    for (const struct run *slab = recall->slabs; slab < recall->slabs + count; slab++) {
        uint32_t owner = slab_word_seat(slab->word);

        if (owner < heap->shape.seats && seat_is_inside(&heap->seats[owner], space, slab->page))
            continue;
        if (cas64(&space->pages[slab->page], slab->word, slab_word(0, slab_word_class(slab->word))))
            slab_settle(actor, space, slab->page);
    }
}

void slab_recover_slots(struct actor *actor, const struct space *space, const struct run *slab)
{
    const struct size_class *size_class = class_of(space, slab->word);
    _Atomic uint32_t *slots = class_slots(size_class, slab->page);
    uint32_t held = state_make(TAG_HELD, actor->client);
    uint64_t freed = 0;

    /* If the slab changes class under this scan, it had no block of the client's to find. */
    for (uint32_t i = 0; i < size_class->count; i++) {
        if (hint_load(&slots[i]) == held) {
            if (space->index == SPACE_BLOCKS)
                USDT(free, actor->heap->id,
                     page_bytes(slab->page) + (uint64_t)i * size_class->size);
            owner_store(&slots[i], STATE_FREE);
            freed++;
        }
    }
    if (space->index == SPACE_BLOCKS) {
        actor->released_blocks += freed;
        actor->released_bytes += freed * size_class->size;
    }
}

void slab_recover(struct actor *actor, const struct space *space, const struct run *slab)
{
    uint32_t owner = slab_word_seat(slab->word);

    if (owner != 0 && seat_client(actor->heap, owner) == actor->client)
        disown(space, slab->page, owner, slab_word_class(slab->word));
    else if (owner != 0 && slab_has_room(space, slab->page, slab->word))
        slab_mark_dirty(space, slab->page);
    slab_settle(actor, space, slab->page);
}
