/* A pool of objects of one type. Include <shmheap.hpp>. */
#ifndef SHMHEAP_POOL_HPP
#define SHMHEAP_POOL_HPP

#include <shmheap/heap.hpp>

#include <exception>

namespace shm
{
namespace detail
{

template <class T, class = void> inline constexpr bool has_reset = false;
template <class T>
inline constexpr bool has_reset<T, std::void_t<decltype(std::declval<T &>().reset())>> = true;

} // namespace detail

class pool_deleter
{
public:
    pool_deleter() = default;
    explicit pool_deleter(shmheap_pool *handle) noexcept : handle_(handle)
    {
    }

    void operator()(const void *object) const noexcept
    {
        shmheap_pool_put(handle_, object);
    }

private:
    shmheap_pool *handle_ = nullptr;
};

/* An object that is out. It must go before its shm::pool does. */
template <class T> using pool_ptr = std::unique_ptr<T, pool_deleter>;

/* A new object is a T(). A used one has its reset() called on its way out again or, if it has no
 * such member, becomes a T() once more. */
template <class T> class pool
{
    static_assert(std::is_trivially_destructible_v<T>, "a pool never runs a destructor");
    static_assert(!std::is_polymorphic_v<T>, "a vtable's address is one process's own");

public:
    /* Of the options, the counts and the percentages apply. With no name, the pool goes with this
     * object. */
    explicit pool(heap &parent, name_view name = nullptr, shmheap_pool_opts options = {})
    {
        options.size = sizeof(options);
        options.object_size = sizeof(T);
        options.alignment = alignof(T) > detail::block_alignment ? alignof(T) : 0;
        options.construct = construct;
        options.reset = reset;
        handle_.reset(shmheap_pool_open(parent.get(), name.c_str(), &options));
        if (!handle_)
            fail();
    }

    /* False if there was no such pool. */
    static bool remove(heap &parent, name_view name)
    {
        return detail::succeeded(shmheap_pool_remove(parent.get(), name.c_str()) == 0, ENOENT);
    }

    shmheap_pool *get() const noexcept
    {
        return handle_.get();
    }

    /* Empty if the pool is at its maximum and every object is out. */
    pool_ptr<T> take()
    {
        void *object = shmheap_pool_get(get());

        if (!object && errno != EAGAIN)
            fail();
        return {static_cast<T *>(object), pool_deleter(get())};
    }

    struct shmheap_pool_stats stats() const
    {
        auto result = detail::sized<struct shmheap_pool_stats>({});

        detail::require_status(shmheap_pool_stat(get(), &result));
        return result;
    }

private:
    /* An exception cannot pass through the C library, so it waits here. */
    static inline thread_local std::exception_ptr thrown_;

    static int construct(void *, void *object) noexcept
    {
        try {
            ::new (object) T();
            return 0;
        } catch (...) {
            thrown_ = std::current_exception();
            return -ECANCELED;
        }
    }

    // NOLINTNEXTLINE(bugprone-exception-escape): a reset that throws ends the program
    static void reset(void *, void *object) noexcept
    {
        if constexpr (detail::has_reset<T>)
            static_cast<T *>(object)->reset();
        else
            ::new (object) T();
    }

    [[noreturn]] static void fail()
    {
        if (errno == ECANCELED && thrown_)
            std::rethrow_exception(std::exchange(thrown_, nullptr));
        detail::throw_last_error();
    }

    detail::owner<shmheap_pool, shmheap_pool_close> handle_;
};

} // namespace shm

#endif
