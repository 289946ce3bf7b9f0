/* An open arena. Include <shmheap.hpp>. */
#ifndef SHMHEAP_ARENA_HPP
#define SHMHEAP_ARENA_HPP

#include <shmheap/heap.hpp>

#include <chrono>

namespace shm
{

class arena
{
public:
    using handle_type = shmheap_arena;

    /* With no name, an arena that goes with this object. */
    explicit arena(heap &parent, name_view name = nullptr, shmheap_arena_opts options = {})
        : handle_(open(parent, name, detail::sized(options))),
          enrolment_(shmheap_base(parent.get()), key_of(name.c_str(), get()), get())
    {
    }

    /* False if there was no such arena. */
    static bool remove(heap &parent, name_view name)
    {
        return detail::succeeded(shmheap_arena_remove(parent.get(), name.c_str()) == 0, ENOENT);
    }

    shmheap_arena *get() const noexcept
    {
        return handle_.get();
    }

    /* Frees every block, and runs no destructor. */
    void reset()
    {
        detail::require_status(shmheap_arena_reset(get()));
    }

    /* nullptr if there is none. */
    template <class T> T *root() const
    {
        void *object = shmheap_arena_root(get());

        detail::succeeded(object, ENOENT);
        return static_cast<T *>(object);
    }

    /* False, with nothing changed, unless the root was `expected`. */
    bool set_root(void *object, const void *expected = nullptr)
    {
        return detail::succeeded(shmheap_arena_link(get(), nullptr, expected, object) == 0, EAGAIN);
    }

private:
    template <class> friend class offset_allocator;

    static shmheap_arena *open(heap &parent, name_view name, const shmheap_arena_opts &options)
    {
        return detail::require(shmheap_arena_open(parent.get(), name.c_str(), &options));
    }

    /* The same in every process for one name (its 64-bit FNV-1a hash), and never the heap's. Keys
     * are stored in shared memory, so this must not change. */
    static std::uint64_t key_of(const char *name, const void *handle) noexcept
    {
        constexpr std::uint64_t prime = 0x100000001b3;
        std::uint64_t key = 0xcbf29ce484222325;

        if (!name)
            key = reinterpret_cast<std::uintptr_t>(handle) * prime +
                  static_cast<std::uint64_t>(
                      std::chrono::steady_clock::now().time_since_epoch().count());
        for (; name && *name; name++)
            key = (key ^ static_cast<unsigned char>(*name)) * prime;
        return key != detail::enrolment::heap_key ? key : 1;
    }

    detail::owner<shmheap_arena, shmheap_arena_close> handle_;
    detail::enrolment enrolment_;
};

} // namespace shm

#endif
