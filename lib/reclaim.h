/* Getting back memory that is free but tied up in slabs. */
#pragma once

#include "lib/cache.h"

/* Like run_claim(), but frees some empty slabs before it lets the heap's high-water mark rise. */
bool reclaim_claim(struct cache *cache, uint32_t pages, uint32_t alignment, uint32_t *page);

/* The last resort before "full": goes by the state words and not by hints. Frees every empty slab,
 * whoever owns it, and offers every slab with a free slot of class `least_class` or larger. */
void reclaim_all(struct cache *cache, uint32_t least_class);
