/* Atomics and arithmetic for the whole of lib/.
 *
 * An access is sequentially consistent unless it says why it need not be. The two weaker forms
 * that recur are named here for their reason, which then holds wherever they are used.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Relaxed: a stale or lost value costs time, never correctness, or a later access validates it. */
#define hint_load(object) atomic_load_explicit(object, memory_order_relaxed)
#define hint_store(object, value) atomic_store_explicit(object, value, memory_order_relaxed)

/* Release: only the caller may write the word now, and whoever sees the new value must also see all
 * the caller wrote before. That includes recovery, since stores are never reordered past this one.
 */
#define owner_store(object, value) atomic_store_explicit(object, value, memory_order_release)

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* Fetches a line as its only owner, so that a write after a read does not fetch it again. For x86,
 * compilers emit this only when told that the processor has it; those without take it as a no-op.
 */
static inline void prefetch_to_write(const volatile void *address)
{
#ifdef __x86_64__
    __asm__ volatile("prefetchw (%0)" : : "r"(address));
#else
    __builtin_prefetch((const void *)address, 1);
#endif
}

/* Adds one to a word that only the caller writes. It is as relaxed as hint_store(), and x86 does it
 * in one instruction, which compilers will not use on an atomic. */
static inline void hint_increment(_Atomic uint64_t *word)
{
#ifdef __x86_64__
    __asm__("incq %0" : "+m"(*word));
#else
    hint_store(word, hint_load(word) + 1);
#endif
}

static inline bool cas32(_Atomic uint32_t *word, uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(word, &from, to);
}

static inline bool cas64(_Atomic uint64_t *word, uint64_t from, uint64_t to)
{
    return atomic_compare_exchange_strong(word, &from, to);
}

static inline void raise32(_Atomic uint32_t *word, uint32_t least)
{
    uint32_t seen = atomic_load(word);

    while (seen < least && !atomic_compare_exchange_weak(word, &seen, least))
        continue;
}

static inline bool bitmap_test(_Atomic uint64_t *bitmap, uint32_t bit)
{
    return atomic_load(&bitmap[bit / 64]) >> (bit % 64) & 1;
}

/* Leaves the cache line shared when the bit is already set. */
static inline void bitmap_set(_Atomic uint64_t *bitmap, uint32_t bit)
{
    if (!bitmap_test(bitmap, bit))
        atomic_fetch_or(&bitmap[bit / 64], UINT64_C(1) << (bit % 64));
}

static inline void bitmap_clear(_Atomic uint64_t *bitmap, uint32_t bit)
{
    atomic_fetch_and(&bitmap[bit / 64], ~(UINT64_C(1) << (bit % 64)));
}

static inline uint64_t bit_field(uint64_t word, unsigned shift, unsigned width)
{
    return word >> shift & ((UINT64_C(1) << width) - 1);
}

static inline uint32_t min32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline uint64_t min64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline bool is_power_of_two(uint64_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

/* `step` is a power of two. */
static inline uint64_t round_up(uint64_t value, uint64_t step)
{
    return (value + step - 1) & ~(step - 1);
}

static inline uint64_t divide_up(uint64_t value, uint64_t divisor)
{
    return (value + divisor - 1) / divisor;
}

/* One step of a hash that is quick and spreads well; it is not meant to resist an adversary. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 32;
}
