#include "tests/bench/worker/pmr_pool.h"

#include <memory_resource>

void pmr_pool_round(const size_t *sizes, size_t count)
{
    static std::pmr::unsynchronized_pool_resource pool;

    for (size_t i = 0; i < count; i++)
        *static_cast<volatile char *>(pool.allocate(sizes[i])) = 1;
    pool.release();
}
