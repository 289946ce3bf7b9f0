/* Allocating, resizing and freeing in debug mode.
 *
 * A block's address is the same to every client, so its red zone can only come after it.
 */
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "client/debug/access.h"
#include "client/debug/misuse.h"
#include "client/debug/quarantine.h"
#include "client/recorder.h"

/* What the caller of a sized free says of the block. */
struct extent {
    uint64_t size, alignment;
};

bool debug_injects_failure(struct debug *debug)
{
    const struct debug_settings *settings = &debug->settings;

    pthread_mutex_lock(&debug->mutex);

    uint64_t number = ++debug->counts.allocations;
    bool fails = number == settings->fail_at || number > settings->fail_after ||
                 hash_mix(hash_mix(0, settings->seed + 1), number) % 100 < settings->fail_percent;

    debug->counts.injected_failures += fails;
    pthread_mutex_unlock(&debug->mutex);
    if (fails)
        error_format(ENOMEM, "allocation %" PRIu64 " failed because SHMHEAP_DEBUG asks for that",
                     number);
    return fails;
}

/* A failure costs a scan of the heap, so each round gives back twice as much as the last. */
static enum cause alloc_pressing(struct debug *debug, struct actor *actor, struct extent extent,
                                 void **address)
{
    uint64_t wanted = max64(extent.size, HEAP_PAGE_SIZE);
    enum cause cause;

    while ((cause = block_alloc(actor, SPACE_BLOCKS, extent.size, extent.alignment, address)) &&
           quarantine_could_cure(cause) && quarantine_shrink(debug, actor, wanted))
        wanted *= 2;
    return cause;
}

/* A block that fits only without its guard page, or without its red zone, does without. */
static enum cause alloc_padded(struct debug *debug, struct actor *actor, struct extent extent,
                               void **address)
{
    uint64_t page = (uint64_t)getpagesize();

    if (extent.size <= HEAP_SIZE_MAX && is_power_of_two(extent.alignment)) {
        struct extent guarded = {round_up(extent.size, page) + page, max64(extent.alignment, page)};
        struct extent zoned = {extent.size + debug->settings.redzone, extent.alignment};

        if ((access_can_guard(debug) && !alloc_pressing(debug, actor, guarded, address)) ||
            !alloc_pressing(debug, actor, zoned, address))
            return CAUSE_NONE;
    }
    return alloc_pressing(debug, actor, extent, address);
}

static void note_allocation(struct debug *debug, struct holding *holding, struct extent extent)
{
    struct note *note = holding->note = holding_note(debug, &holding->block, 0);

    if (!note)
        return;
    note->size = extent.size;
    note->alignment_shift = (uint8_t)__builtin_ctzll(extent.alignment);
    note->flags = NOTE_EXACT;
    note->holds = 1;
    note->gained = moment_now(debug);
    note->gained_by = DEED_ALLOCATED;
    access_admit(debug, holding, true);
    access_arm(debug, holding);
    note_set_state(note, NOTE_HELD);
}

static void *allocate(struct debug *debug, struct actor *actor, struct extent extent)
{
    struct holding holding;
    void *address;
    int saved = errno;
    enum cause cause = alloc_padded(debug, actor, extent, &address);

    if (cause || (cause = block_find_address(debug->space, address, &holding.block)))
        return error_pointer(cause, NULL);
    note_allocation(debug, &holding, extent);
    recorder_note_alloc(atomic_load(&debug->handle), address, (size_t)extent.size);
    errno = saved;
    return address;
}

void *debug_alloc(shmheap *handle, size_t size, size_t alignment)
{
    DEBUG_CALL(handle);
    struct actor *actor = thread_actor(handle);
    struct debug *debug = debug_lock(actor);
    void *address = NULL;

    if (!debug)
        return NULL;
    if (!debug_injects_failure(debug))
        address = allocate(debug, actor, (struct extent){size, alignment});
    debug_unlock(debug);
    return address;
}

static enum cause release(struct debug *debug, struct actor *actor, const struct holding *holding)
{
    struct note *note = holding->note;

    recorder_note_drop(atomic_load(&debug->handle), block_address(&holding->block));
    if (!note || --note->holds != 0)
        return hold_drop(actor, &holding->block);
    misuse_check_red_zone(debug, holding);
    note->dropped = moment_now(debug);
    note->dropped_by = DEED_FREED;
    access_dismiss(debug, holding);
    /* Not one that was unlinked: those who race to unlink it may still read it, and be right to. */
    if (note->ref == 0 && note->gained_by == DEED_ALLOCATED) {
        quarantine_add(debug, actor, holding);
        return CAUSE_NONE;
    }
    /* If this is the last hold on a shared block, quarantine_keep() gets it. */
    note_set_state(note, NOTE_DROPPED);
    return hold_drop(actor, &holding->block);
}

static enum cause find_to_free(struct debug *debug, struct actor *actor, const void *address,
                               struct holding *holding)
{
    enum cause cause = holding_find(debug, actor, address, holding);

    if (cause && cause != CAUSE_DAMAGED)
        misuse_bad_free(debug, address, cause);
    return cause;
}

static void check_extent(struct debug *debug, const struct holding *holding, struct extent given)
{
    const struct note *note = holding->note;
    bool exact = note && (note->flags & NOTE_EXACT);
    /* Any alignment up to the least that blocks have is the same request. */
    uint64_t alignment = max64(given.alignment, BLOCK_ALIGNMENT);

    if (exact ? given.size != note->size : given.size > holding->block.size)
        misuse_wrong_size(debug, holding, given.size);
    if (given.alignment != 0 &&
        (!is_power_of_two(given.alignment) ||
         (exact ? alignment != note_alignment(note)
                : (uintptr_t)block_address(&holding->block) % alignment != 0)))
        misuse_wrong_alignment(debug, holding, given.alignment);
}

static int free_checked(shmheap *handle, const void *address, const struct extent *given)
{
    DEBUG_CALL(handle);
    struct actor *actor = thread_actor(handle);
    struct debug *debug = debug_lock(actor);
    struct holding holding;

    if (!debug)
        return -errno;

    enum cause cause = find_to_free(debug, actor, address, &holding);

    if (!cause && given)
        check_extent(debug, &holding, *given);
    if (!cause)
        cause = release(debug, actor, &holding);
    debug_unlock(debug);
    return error_status(cause);
}

int debug_free(shmheap *handle, const void *address)
{
    return free_checked(handle, address, NULL);
}

int shmheap_free_sized(shmheap *heap, const void *block, size_t size, size_t alignment)
{
    if (block && debug_is_on(heap))
        return free_checked(heap, block, &(struct extent){size, alignment});
    return shmheap_free(heap, block);
}

static uint64_t usable_size(const struct holding *holding)
{
    return holding->note ? min64(holding->note->size, holding->block.size) : holding->block.size;
}

size_t debug_usable_size(shmheap *handle, const void *address)
{
    DEBUG_CALL(handle);
    struct actor *actor = thread_actor(handle);
    struct debug *debug = debug_lock(actor);
    struct holding holding;

    if (!debug)
        return 0;

    enum cause cause = holding_find(debug, actor, address, &holding);
    size_t size = cause ? 0 : (size_t)usable_size(&holding);

    if (cause && holding.note)
        misuse_call_after_free(debug, holding.note);
    debug_unlock(debug);
    return error_status(cause) == 0 ? size : 0;
}

/* For when there is no room to move the block. */
static void *resize_in_place(struct debug *debug, struct actor *actor, struct holding *old,
                             uint64_t size)
{
    void *address = block_address(&old->block);
    struct note *note = old->note;

    if (note) {
        misuse_check_red_zone(debug, old);
        access_dismiss(debug, old);
    }

    bool fits = block_resize(actor, &old->block, size) || size <= old->block.size;

    if (note && !block_find_address(debug->space, address, &old->block)) {
        if (fits) {
            note->size = size;
            note->alignment_shift = 0;
        }
        access_admit(debug, old, false);
        access_arm(debug, old);
    }
    return fits ? address : NULL;
}

/* A block moves whenever it can, which shows up whoever keeps its old address. */
static void *resize(struct debug *debug, struct actor *actor, struct holding *old, uint64_t size)
{
    uint64_t old_size = usable_size(old);

    if (!block_is_private_to(&old->block, actor))
        return error_pointer(CAUSE_SHARED, NULL);
    if (size > old_size && debug_injects_failure(debug))
        return NULL;

    void *moved = allocate(debug, actor, (struct extent){size, BLOCK_ALIGNMENT});

    if (!moved)
        return resize_in_place(debug, actor, old, size);
    memcpy(moved, block_address(&old->block), (size_t)min64(size, old_size));
    release(debug, actor, old);
    return moved;
}

void *debug_realloc(shmheap *handle, void *address, size_t size)
{
    DEBUG_CALL(handle);
    struct actor *actor = thread_actor(handle);
    struct debug *debug = debug_lock(actor);
    struct holding old;

    if (!debug)
        return NULL;

    enum cause cause = find_to_free(debug, actor, address, &old);

    address = cause ? error_pointer(cause, NULL) : resize(debug, actor, &old, size);
    debug_unlock(debug);
    return address;
}
