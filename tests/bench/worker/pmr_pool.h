/* The peer of an unnamed arena: std::pmr::unsynchronized_pool_resource over the default upstream.
 */
#pragma once

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Allocates and touches a block of each size, then releases the pool. */
void pmr_pool_round(const size_t *sizes, size_t count);

#ifdef __cplusplus
}
#endif
