/* Containers for one process, with their elements in a heap or an arena. Include <shmheap.hpp>. */
#ifndef SHMHEAP_ALLOCATOR_HPP
#define SHMHEAP_ALLOCATOR_HPP

#include <shmheap/arena.hpp>

#include <memory_resource>
#include <vector>

namespace shm
{

template <class T, class Source = heap> class allocator
{
public:
    using value_type = T;
    using propagate_on_container_move_assignment = std::true_type;
    using propagate_on_container_swap = std::true_type;

    allocator(Source &source) noexcept : handle_(source.get())
    {
    }

    template <class U>
    allocator(const allocator<U, Source> &other) noexcept : handle_(other.handle())
    {
    }

    T *allocate(std::size_t count)
    {
        return static_cast<T *>(
            detail::allocate(handle_, detail::array_bytes<T>(count), alignof(T)));
    }

    void deallocate(T *array, std::size_t) noexcept
    {
        detail::deallocate(handle_, array);
    }

    typename Source::handle_type *handle() const noexcept
    {
        return handle_;
    }

    template <class U> bool operator==(const allocator<U, Source> &other) const noexcept
    {
        return handle_ == other.handle();
    }

    template <class U> bool operator!=(const allocator<U, Source> &other) const noexcept
    {
        return !(*this == other);
    }

private:
    typename Source::handle_type *handle_;
};

template <class T, class Source = heap> using vector = std::vector<T, allocator<T, Source>>;

template <class Source> class memory_resource final : public std::pmr::memory_resource
{
public:
    explicit memory_resource(Source &source) noexcept : handle_(source.get())
    {
    }

private:
    void *do_allocate(std::size_t size, std::size_t alignment) override
    {
        return detail::allocate(handle_, size, alignment);
    }

    void do_deallocate(void *block, std::size_t, std::size_t) override
    {
        detail::deallocate(handle_, block);
    }

    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
    {
#ifdef __cpp_rtti
        const auto *same_kind = dynamic_cast<const memory_resource *>(&other);

        return same_kind && same_kind->handle_ == handle_;
#else
        return this == &other;
#endif
    }

    typename Source::handle_type *handle_;
};

} // namespace shm

#endif
