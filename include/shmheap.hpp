/* shmheap for C++17, header only. The namespace is `shm`, since C has taken `shmheap` for a type.
 *
 * A failure throws shm::error, or shm::bad_alloc for want of memory. What is merely absent (a name,
 * a message, a free object) comes back empty. Every object must go before the heap it came from.
 */
#ifndef SHMHEAP_HPP
#define SHMHEAP_HPP

#include <shmheap/allocator.hpp>
#include <shmheap/arena.hpp>
#include <shmheap/channel.hpp>
#include <shmheap/heap.hpp>
#include <shmheap/offset_allocator.hpp>
#include <shmheap/pool.hpp>

#endif
