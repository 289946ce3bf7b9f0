#include "tests/bench/worker/boost_heap.h"

#include <boost/interprocess/managed_external_buffer.hpp>
#include <boost/interprocess/sync/mutex_family.hpp>

namespace ipc = boost::interprocess;

/* The algorithm and mutex of managed_shared_memory, with no file in /dev/shm to leave behind. */
struct boost_heap {
    ipc::basic_managed_external_buffer<char, ipc::rbtree_best_fit<ipc::mutex_family>,
                                       ipc::iset_index>
        segment;
};

boost_heap *boost_heap_new(void *shared_memory, size_t size)
{
    return new boost_heap{{ipc::create_only, shared_memory, size}};
}

void *boost_heap_alloc(boost_heap *heap, size_t size)
{
    return heap->segment.allocate(size, std::nothrow);
}

void boost_heap_free(boost_heap *heap, void *block)
{
    heap->segment.deallocate(block);
}

size_t boost_heap_usable_size(boost_heap *heap, void *block)
{
    return heap->segment.get_segment_manager()->size(block);
}
