/* What a heap and an arena have in common as sources of memory. Include <shmheap.hpp>. */
#ifndef SHMHEAP_SOURCE_HPP
#define SHMHEAP_SOURCE_HPP

#include <shmheap/error.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

namespace shm
{
namespace detail
{

inline constexpr std::size_t block_alignment = 16;

inline void *allocate(shmheap *heap, std::size_t size, std::size_t alignment)
{
    return require(alignment <= block_alignment ? shmheap_alloc(heap, size)
                                                : shmheap_aligned_alloc(heap, alignment, size));
}

inline void *allocate(shmheap_arena *arena, std::size_t size, std::size_t alignment)
{
    return require(alignment <= block_alignment
                       ? shmheap_arena_alloc(arena, size)
                       : shmheap_arena_aligned_alloc(arena, alignment, size));
}

/* A refusal is dropped. It is what a forked child gets for its parent's blocks as it unwinds. */
inline void deallocate(shmheap *heap, const void *block) noexcept
{
    shmheap_free(heap, block);
}

inline void deallocate(shmheap_arena *arena, const void *block) noexcept
{
    shmheap_arena_free(arena, block);
}

template <class T> std::size_t array_bytes(std::size_t count)
{
    if (count > SIZE_MAX / sizeof(T))
        throw std::bad_array_new_length();
    return count * sizeof(T);
}

template <class T, class Handle, class... Args> T *construct(Handle *handle, Args &&...args)
{
    static_assert(!std::is_array_v<T>, "use a vector, or a std::array");
    auto give_back = [handle](void *block) { deallocate(handle, block); };
    std::unique_ptr<void, decltype(give_back)> room(allocate(handle, sizeof(T), alignof(T)),
                                                    give_back);
    T *object;

    if constexpr (std::is_constructible_v<T, Args...>)
        object = ::new (room.get()) T(std::forward<Args>(args)...);
    else
        object = ::new (room.get()) T{std::forward<Args>(args)...};
    static_cast<void>(room.release());
    return object;
}

template <class T, class Handle> void destroy(Handle *handle, T *object) noexcept
{
    const void *block = object;

    if (!object)
        return;
    if constexpr (std::is_polymorphic_v<T>)
        block = dynamic_cast<const void *>(object);
    object->~T();
    deallocate(handle, block);
}

/* Lists an open heap or arena, so that an allocator that lies in shared memory can find this
 * process's handle. The list takes no lock; its entries are reused and never freed. */
class [[gnu::visibility("default")]] enrolment
{
public:
    static constexpr std::uint64_t heap_key = 0;

    enrolment(const void *base, std::uint64_t key, void *handle) : entry_(take_entry())
    {
        entry_->key = key;
        entry_->handle = handle;
        entry_->base = base;
    }

    const void *base() const noexcept
    {
        return entry_ ? entry_->base.load() : nullptr;
    }
    std::uint64_t key() const noexcept
    {
        return entry_ ? entry_->key.load() : heap_key;
    }

    static void *find(const void *base, std::uint64_t key) noexcept
    {
        for (entry *each = first_; each; each = each->next) {
            std::uint64_t turn = each->turn;
            void *handle = each->base == base && each->key == key ? each->handle.load() : nullptr;

            if (base && handle && each->turn == turn)
                return handle;
        }
        return nullptr;
    }

private:
    struct entry {
        std::atomic<std::uint64_t> turn{1}; /* odd while it is taken */
        std::atomic<const void *> base{};   /* set last and cleared first */
        std::atomic<std::uint64_t> key{};
        std::atomic<void *> handle{};
        entry *next = nullptr;
    };

    struct vacate {
        void operator()(entry *taken) const noexcept
        {
            taken->base = nullptr;
            taken->turn++;
        }
    };

    static entry *take_entry()
    {
        for (entry *each = first_; each; each = each->next) {
            std::uint64_t turn = each->turn;

            if (turn % 2 == 0 && each->turn.compare_exchange_strong(turn, turn + 1))
                return each;
        }

        auto *added = new entry;

        while (!first_.compare_exchange_weak(added->next, added)) {
        }
        return added;
    }

    static inline std::atomic<entry *> first_{};
    std::unique_ptr<entry, vacate> entry_;
};

} // namespace detail

class heap;

/* Destroys and frees an object of a heap or an arena. */
template <class Source> class deleter
{
public:
    deleter() = default;
    explicit deleter(typename Source::handle_type *handle) noexcept : handle_(handle)
    {
    }

    template <class T> void operator()(T *object) const noexcept
    {
        detail::destroy(handle_, object);
    }

private:
    typename Source::handle_type *handle_ = nullptr;
};

template <class T, class Source = heap> using unique_ptr = std::unique_ptr<T, deleter<Source>>;

/* Makes an object in a heap or an arena. An aggregate is initialised with braces. */
template <class T, class Source, class... Args> T *construct(Source &source, Args &&...args)
{
    return detail::construct<T>(source.get(), std::forward<Args>(args)...);
}

template <class T, class Source> void destroy(Source &source, T *object) noexcept
{
    detail::destroy(source.get(), object);
}

template <class T, class Source, class... Args>
unique_ptr<T, Source> make_unique(Source &source, Args &&...args)
{
    return {shm::construct<T>(source, std::forward<Args>(args)...), deleter<Source>(source.get())};
}

} // namespace shm

#endif
