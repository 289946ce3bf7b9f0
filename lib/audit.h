/* What the parts of the check share. */
#pragma once

#include "lib/block.h"
#include "lib/check.h"

/* Judges one word, which `subject` identifies. An auditor reads the word, then whatever must agree
 * with it, and before it finds fault reads the word again, to see that it judged one moment. */
typedef enum damage_kind (*auditor)(const struct heap *heap, const void *subject);

/* Reports damage at `word` if the auditor keeps finding it. Returns whether the word is sound. */
bool audit(struct check *check, auditor judge, const void *subject, const volatile void *word);

bool audit_client_is_live(const struct heap *heap, uint32_t client);

/* Whether the client's sweep, if it died now, would come to this page or record. */
bool audit_client_covers(const struct heap *heap, uint32_t client, enum footprint which,
                         uint32_t index);

/* Whether some live client's seat passes a test. */
bool audit_any_seat(const struct heap *heap, bool (*test)(const struct seat *, const void *),
                    const void *subject);

/* Moves check->cursor to the next page of an array that is not a hole, and returns the index at
 * which that page ends; check->cursor if the array or the step's budget is used up. */
uint64_t audit_next_page(struct check *check, const volatile void *array, size_t element_size,
                         uint64_t limit);

static inline bool audit_goes_on(const struct check *check, uint64_t end)
{
    return check->cursor < end && check->budget > 0;
}

/* Whether a QUEUED cell of a record, on the block behind `ref`, is a message that will be freed. */
bool audit_message_is_sound(const struct heap *heap, uint64_t ref, uint32_t record, uint64_t cell);
bool audit_channel_is_sound(const struct heap *heap, uint64_t ref);

/* `block` is the arena itself, in the tables. */
bool audit_arena_is_sound(const struct heap *heap, const struct block *block);

/* A state with the tag ARENA, in the slab or run at `page`; and the word of an arena's slab. */
enum damage_kind audit_arena_state(const struct heap *heap, const struct space *space,
                                   uint32_t page, uint32_t state);
enum damage_kind audit_arena_slab(const struct heap *heap, const struct space *space, uint32_t page,
                                  uint64_t word);

/* The phases. Each returns true when it is done with check->part. */
bool check_pages(struct check *check);
bool check_heads(struct check *check);
bool check_reserve(struct check *check);
bool check_stray_slots(struct check *check);
bool check_records(struct check *check);
bool check_names(struct check *check);

/* check_pools.c: a pool, a chunk whose word says that it is a pool's, and the state of an object
 * that is in one; and whether a slab's slots are being prepared for a pool. */
enum damage_kind audit_pool(const struct heap *heap, uint64_t ref);
enum damage_kind audit_pool_chunk(const struct heap *heap, const struct space *space, uint32_t page,
                                  uint64_t word);
enum damage_kind audit_pool_state(const struct heap *heap, const struct space *space, uint32_t page,
                                  uint32_t state);
bool audit_pool_is_adding(const struct heap *heap, const struct space *space, uint32_t page);
