/* Allocating by type and count. Include <shmheap.h>, not this file.
 *
 * Each macro evaluates its arguments once, and aligns for its type. Those that allocate give a
 * `type *`, or NULL with errno set: ENOMEM if the count is negative or times the size overflows. A
 * value may be an expression or a list in braces. They need GCC or Clang.
 */
#ifndef SHMHEAP_ARRAY_H
#define SHMHEAP_ARRAY_H

#ifndef SHMHEAP_H
#error "include <shmheap.h> instead"
#endif

#define SHMHEAP_NEW(heap, type) SHMHEAP_NEW_ARRAY(heap, type, 1)

#define SHMHEAP_NEW_ARRAY(heap, type, count)                                                       \
    ((__typeof__(type) *)shmheap_array_alloc_(heap, count, sizeof(type), __alignof__(type)))

/* Every element is a copy of the value. */
#define SHMHEAP_NEW_FILLED(heap, type, count, ...)                                                 \
    __extension__({                                                                                \
        __typeof__(type) shmheap_value_ = __VA_ARGS__;                                             \
        size_t shmheap_count_ = (count);                                                           \
        (__typeof__(type) *)shmheap_array_fill_(SHMHEAP_NEW_ARRAY(heap, type, shmheap_count_),     \
                                                shmheap_count_, sizeof(type), &shmheap_value_);    \
    })

/* Copies the value into `count` elements from `array` on. It does nothing if that is NULL. */
#define SHMHEAP_FILL(type, array, count, ...)                                                      \
    __extension__({                                                                                \
        __typeof__(type) shmheap_value_ = __VA_ARGS__;                                             \
        __typeof__(type) *shmheap_array_ = (array);                                                \
        (void)shmheap_array_fill_(shmheap_array_, count, sizeof(type), &shmheap_value_);           \
    })

/* As shmheap_realloc(): new elements are undefined, and on failure the array is as it was. */
#define SHMHEAP_RESIZE(heap, type, array, count)                                                   \
    __extension__({                                                                                \
        __typeof__(type) *shmheap_resized_ = (array);                                              \
        (__typeof__(type) *)shmheap_array_resize_(heap, shmheap_resized_, count, sizeof(type),     \
                                                  __alignof__(type));                              \
    })

/* The rest serves the macros. */

static inline void *shmheap_array_alloc_(shmheap *heap, size_t count, size_t size, size_t alignment)
{
    size_t bytes;

    if (__builtin_mul_overflow(count, size, &bytes))
        return shmheap_calloc(heap, count, size); /* which refuses, and says why */
    return alignment <= 16 ? shmheap_alloc(heap, bytes)
                           : shmheap_aligned_alloc(heap, alignment, bytes);
}

/* Each copy doubles what is filled, until the source is as large as stays in the cache. */
static inline void *shmheap_array_fill_(void *array, size_t count, size_t size, const void *value)
{
    size_t step = 1;

    if (!array || count == 0)
        return array;
    __builtin_memcpy(array, value, size);
    for (size_t done = 1; done < count; done += step) {
        if (done * size <= 16384)
            step = done;
        if (step > count - done)
            step = count - done;
        __builtin_memcpy((char *)array + done * size, array, step * size);
    }
    return array;
}

static inline void *shmheap_array_resize_(shmheap *heap, void *array, size_t count, size_t size,
                                          size_t alignment)
{
    size_t bytes;

    if (__builtin_mul_overflow(count, size, &bytes) || !array)
        return shmheap_array_alloc_(heap, count, size, alignment);
    if (alignment <= 16)
        return shmheap_realloc(heap, array, bytes);

    /* shmheap_realloc() aligns to 16 only. At the same size it just refuses what it must. */
    size_t old_bytes = shmheap_usable_size(heap, array);

    if (old_bytes == 0 || !shmheap_realloc(heap, array, old_bytes))
        return NULL;
    if (bytes <= old_bytes && bytes >= old_bytes / 2)
        return array;

    void *moved = shmheap_aligned_alloc(heap, alignment, bytes);

    if (!moved)
        return bytes <= old_bytes ? array : NULL;
    __builtin_memcpy(moved, array, bytes < old_bytes ? bytes : old_bytes);
    shmheap_free(heap, array);
    return moved;
}

#endif
