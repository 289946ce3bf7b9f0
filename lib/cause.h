/* Why an operation failed. The middle column is the errno, which only common/errors.c expands. */
#pragma once

#define CAUSES(X)                                                                                  \
    X(NONE, 0, "no error")                                                                         \
    X(HEAP_FULL, ENOMEM, "the heap has no free range that large; free blocks or grow the heap")    \
    X(RESERVE_EMPTY, ENOMEM,                                                                       \
      "the heap is strict, and no reserved block that large is free; free blocks or reserve more") \
    X(TOO_LARGE, ENOMEM, "the size is larger than the whole heap")                                 \
    X(SIZE_OVERFLOW, ENOMEM, "count times size overflows")                                         \
    X(TABLES_FULL, ENOMEM, "the heap's tables are full; remove names or use a larger heap")        \
    X(RECORDS_FULL, ENOMEM, "too many blocks are shared; free some or use a larger heap")          \
    X(QUOTA, EDQUOT, "the client would exceed its quota; free blocks or raise the quota")          \
    X(BLOCK_CAP, ENOMEM, "the heap has max_blocks blocks already; free some or raise the cap")     \
    X(BAD_ALIGNMENT, EINVAL, "the alignment is not a power of two of at most 2 MiB")               \
    X(BUFFER_ALIGNMENT, EINVAL, "the heap's buffer is not that aligned; raise its min_alignment")  \
    X(OUTSIDE_HEAP, EINVAL, "the pointer is outside this heap")                                    \
    X(INTERIOR, EINVAL, "the pointer is not the start of a block")                                 \
    X(NOT_ALLOCATED, EINVAL, "no block starts at the pointer; it may have been freed already")     \
    X(NOT_HELD, EPERM, "the block is live, but this client does not hold it")                      \
    X(SHARED, EBUSY, "the block is shared and cannot be resized; allocate another and copy")       \
    X(BAD_REF, EINVAL, "0 is not a ref")                                                           \
    X(STALE_REF, ESTALE, "the ref's block is gone, or the ref is not from this heap")              \
    X(BAD_NAME, EINVAL, "a name has 1 to 255 bytes")                                               \
    X(BAD_LENGTH, EINVAL, "the length is larger than the block")                                   \
    X(NO_NAME, ENOENT, "no such name")                                                             \
    X(NAME_TAKEN, EEXIST, "the name is taken")                                                     \
    X(CONTENDED, EBUSY, "a writer changed the table of names at every attempt; try again")         \
    X(READ_ONLY, EROFS, "this client may only read the heap")                                      \
    X(POOL_EMPTY, EAGAIN, "the pool is at its maximum and every object is out; put one back")      \
    X(POOL_FOREIGN, EINVAL, "the block is not from this pool; use shmheap_free()")                 \
    X(POOL_CONFLICT, EEXIST, "the pool exists with other options")                                 \
    X(POOL_CONSTRUCT, ECANCELED, "the pool's construct function failed")                           \
    X(POOL_SETTINGS, EINVAL,                                                                       \
      "a new pool needs an object_size, an alignment that is a power of two up to 4096, "          \
      "initial_count <= max_count <= 2^30, grow_percent <= 10000 and low_percent <= 90")           \
    X(NO_CHANNEL, ENOENT, "no such channel")                                                       \
    X(CHANNEL_EMPTY, EAGAIN, "no message is waiting")                                              \
    X(CHANNEL_FULL, EAGAIN, "the channel is full; its receivers have fallen behind")               \
    X(CHANNEL_REMOVED, EPIPE, "the channel has been removed")                                      \
    X(NOT_SUBSCRIBED, EINVAL, "to receive a broadcast, open it with SHMHEAP_CHANNEL_SUBSCRIBE")    \
    X(SUBSCRIBERS_FULL, EUSERS, "the channel has max_subscribers already; close one of them")      \
    X(TIMED_OUT, ETIMEDOUT, "the channel was not ready before the timeout")                        \
    X(INTERRUPTED, EINTR, "a signal interrupted the wait")                                         \
    X(NO_ARENA, ENOENT, "no such arena")                                                           \
    X(NO_ROOT, ENOENT, "the arena has no root")                                                    \
    X(NOT_IN_ARENA, EPERM, "the block is live, but this arena does not hold it")                   \
    X(LINK_SHARED, EBUSY, "the block is shared and cannot pass to an arena; link a copy")          \
    X(LINK_POOLED, EBUSY, "the block is a pool's and cannot pass to an arena; link a copy")        \
    X(BAD_SLOT, EINVAL, "the slot is not an 8-byte aligned word in this heap")                     \
    X(BAD_UNLINK, EINVAL, "the block to unlink is NULL, or is its own replacement")                \
    X(SLOT_CHANGED, EAGAIN, "the slot does not point to the expected block; read it again")        \
    X(ARENA_RESET, ESTALE, "the arena let go of the block during the call, as by a reset")         \
    X(ARENA_BUSY, EBUSY, "stopped clients are inside too many earlier resets of the arena")        \
    X(ARENA_INHERITED, EPERM, "an unnamed arena stays with the parent after fork(); open another") \
    X(CLIENTS_FULL, EUSERS, "the heap's client table is full; close a connection")                 \
    X(SEATS_FULL, EUSERS, "too many threads are using the heap at once")                           \
    X(SESSIONS_FULL, EUSERS, "the heap has 1024 clients in debug mode already; close one")         \
    X(BAD_SIZE, EINVAL, "a heap's size is at most its maximum and 1 TiB, and never shrinks")       \
    X(BAD_SHAPE, EINVAL, "the heap's layout parameters are out of range")                          \
    X(BAD_MIN_ALIGNMENT, EINVAL, "min_alignment is not a power of two of at most 4096")            \
    X(BAD_BUFFER, EINVAL, "a heap's buffer is not NULL, and has from 128 KiB to 1 TiB")            \
    X(TRUNCATED, EUCLEAN, "the memory is shorter than the heap in it; pass the whole heap")        \
    X(NOT_A_HEAP, EINVAL, "the memory does not hold a heap")                                       \
    X(OTHER_VERSION, EPROTO, "the heap has another layout version; use matching releases")         \
    X(DAMAGED, EUCLEAN, "the heap's metadata is damaged; run shmheapctl check")

enum cause {
#define CAUSE_ENUMERATOR(name, number, text) CAUSE_##name,
    CAUSES(CAUSE_ENUMERATOR)
#undef CAUSE_ENUMERATOR
};

const char *cause_text(enum cause cause);
