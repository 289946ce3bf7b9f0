/* Containers that lie in a heap, for other processes to use. Include <shmheap.hpp>. */
#ifndef SHMHEAP_OFFSET_ALLOCATOR_HPP
#define SHMHEAP_OFFSET_ALLOCATOR_HPP

#include <shmheap/arena.hpp>
#include <shmheap/offset_ptr.hpp>

#include <vector>

namespace shm
{

/* It has no address of this process in it. It names its heap or arena, and allocates through
 * whichever shm::heap or shm::arena the calling process has open for that. */
template <class T> class offset_allocator
{
public:
    using value_type = T;
    using pointer = offset_ptr<T>;

    offset_allocator(heap &source) noexcept : offset_allocator(source.enrolment_)
    {
    }
    offset_allocator(arena &source) noexcept : offset_allocator(source.enrolment_)
    {
    }

    template <class U>
    offset_allocator(const offset_allocator<U> &other) noexcept
        : base_(other.base_), key_(other.key_)
    {
    }

    pointer allocate(std::size_t count)
    {
        std::size_t size = detail::array_bytes<T>(count);
        void *handle = detail::enrolment::find(base_.get(), key_);

        if (!handle)
            throw error(ENOENT, "the container's memory comes from an arena or a heap that this "
                                "process has not opened; open it as a shm::arena or a shm::heap");
        return static_cast<T *>(
            key_ == detail::enrolment::heap_key
                ? detail::allocate(static_cast<shmheap *>(handle), size, alignof(T))
                : detail::allocate(static_cast<shmheap_arena *>(handle), size, alignof(T)));
    }

    /* If its arena is not open here, the block stays in the arena. */
    void deallocate(const pointer &array, std::size_t) noexcept
    {
        void *handle = detail::enrolment::find(base_.get(), key_);

        if (handle && key_ == detail::enrolment::heap_key)
            detail::deallocate(static_cast<shmheap *>(handle), array.get());
        else if (handle)
            detail::deallocate(static_cast<shmheap_arena *>(handle), array.get());
    }

    template <class U> bool operator==(const offset_allocator<U> &other) const noexcept
    {
        return base_ == other.base_ && key_ == other.key_;
    }

    template <class U> bool operator!=(const offset_allocator<U> &other) const noexcept
    {
        return !(*this == other);
    }

private:
    template <class> friend class offset_allocator;

    explicit offset_allocator(const detail::enrolment &source) noexcept
        : base_(source.base()), key_(source.key())
    {
    }

    offset_ptr<const void> base_;
    std::uint64_t key_;
};

template <class T> using offset_vector = std::vector<T, offset_allocator<T>>;

} // namespace shm

#endif
