/* Boost.Interprocess is all templates. This puts it in a shared library, like the other peers. */
#pragma once

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

struct boost_heap;

struct boost_heap *boost_heap_new(void *shared_memory, size_t size);
void *boost_heap_alloc(struct boost_heap *heap, size_t size);
void boost_heap_free(struct boost_heap *heap, void *block);
size_t boost_heap_usable_size(struct boost_heap *heap, void *block);

#ifdef __cplusplus
}
#endif
