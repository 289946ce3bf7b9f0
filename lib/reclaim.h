/* Getting back memory that is free but tied up in slabs and spare runs. */
#pragma once

#include "lib/cache.h"

/* Like run_claim(), but frees some empty slabs and spares before it lets the heap's high-water mark
 * rise. */
bool reclaim_claim(struct cache *cache, uint32_t pages, uint32_t alignment, uint32_t *page);

/* The last resort before "full". Going by the state words, it notes every gap and frees every spare
 * and every empty slab, whoever owns it. It also offers the slabs of class `least_class` or larger
 * that have a free slot; among very many ownerless ones it partly trusts the dirty flag. */
void reclaim_all(struct cache *cache, uint32_t least_class);
