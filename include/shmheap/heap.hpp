/* A connection to a heap, and a hold on a block. Include <shmheap.hpp>. */
#ifndef SHMHEAP_HEAP_HPP
#define SHMHEAP_HEAP_HPP

#include <shmheap/source.hpp>

namespace shm
{

/* One hold on a block, and how many of its bytes are in use. It may be empty. */
class block
{
public:
    block() = default;

    /* Takes over a hold of the caller's. */
    block(shmheap *heap, void *data, std::size_t size) noexcept
        : heap_(heap), data_(data), size_(data ? size : 0)
    {
    }

    block(block &&other) noexcept
    {
        swap(other);
    }

    block &operator=(block &&other) noexcept
    {
        block(std::move(other)).swap(*this);
        return *this;
    }

    ~block()
    {
        if (data_)
            detail::deallocate(heap_, data_);
    }

    explicit operator bool() const noexcept
    {
        return data_ != nullptr;
    }
    void *data() const noexcept
    {
        return data_;
    }
    std::size_t size() const noexcept
    {
        return size_;
    }

    /* The T that the block begins with. It throws if there is no room for one there. */
    template <class T> T &as() const
    {
        if (size_ < sizeof(T) || reinterpret_cast<std::uintptr_t>(data_) % alignof(T) != 0)
            throw error(EINVAL, "the block is empty, too short or not aligned for this type");
        return *static_cast<T *>(data_);
    }

    /* As shmheap_realloc(), so the block may move. */
    void resize(std::size_t size)
    {
        data_ = detail::require(shmheap_realloc(heap_, data_, size));
        size_ = size;
    }

    shmheap_ref share() const
    {
        return detail::require(shmheap_share(heap_, data_));
    }

    void publish(name_view name) const
    {
        detail::require_status(shmheap_publish(heap_, name.c_str(), data_, size_));
    }

    /* Gives the hold to the caller. */
    void *release() noexcept
    {
        size_ = 0;
        return std::exchange(data_, nullptr);
    }

    void reset() noexcept
    {
        *this = block();
    }

    void swap(block &other) noexcept
    {
        std::swap(heap_, other.heap_);
        std::swap(data_, other.data_);
        std::swap(size_, other.size_);
    }

private:
    shmheap *heap_ = nullptr;
    void *data_ = nullptr;
    std::size_t size_ = 0;
};

class heap
{
public:
    using handle_type = shmheap;

    /* Connects. The options' `size` need not be set. */
    explicit heap(name_view name = nullptr, shmheap_connect_opts options = {})
        : heap(adopting{}, connect(name, detail::sized(options)))
    {
    }

    /* A heap with no daemon, which goes with this object. */
    static heap make_private(std::size_t size, shmheap_local_opts options = {})
    {
        options.size = sizeof(options);
        return adopt(shmheap_private(size, &options));
    }

    /* Takes over the result of any C call that opens a heap, and throws if that call failed. */
    static heap adopt(shmheap *handle)
    {
        return {adopting{}, handle};
    }

    shmheap *get() const noexcept
    {
        return handle_.get();
    }

    block allocate(std::size_t size, std::size_t alignment = detail::block_alignment)
    {
        return {get(), detail::allocate(get(), size, alignment), size};
    }

    /* Empty if the block is gone. A ref carries no length, so the size is the usable one. */
    block acquire(shmheap_ref ref)
    {
        void *data = shmheap_acquire(get(), ref);

        if (!detail::succeeded(data, ESTALE))
            return {};
        return {get(), data, shmheap_usable_size(get(), data)};
    }

    /* Empty if there is no such name. */
    block lookup(name_view name)
    {
        std::size_t length = 0;
        void *data = shmheap_lookup(get(), name.c_str(), &length);

        detail::succeeded(data, ENOENT);
        return {get(), data, length};
    }

    /* Names an object that the caller holds, and goes on holding. */
    template <class T> void publish(name_view name, T &object)
    {
        static_assert(!std::is_same_v<T, block>, "use block::publish()");
        detail::require_status(
            shmheap_publish(get(), name.c_str(), std::addressof(object), sizeof(T)));
    }

    /* False if there was no such name. */
    bool unpublish(name_view name)
    {
        return detail::succeeded(shmheap_unpublish(get(), name.c_str()) == 0, ENOENT);
    }

private:
    template <class> friend class offset_allocator;

    struct adopting {
    };

    heap(adopting, shmheap *handle)
        : handle_(detail::require(handle)),
          enrolment_(shmheap_base(handle), detail::enrolment::heap_key, handle)
    {
    }

    static shmheap *connect(name_view name, const shmheap_connect_opts &options)
    {
        return shmheap_connect(name.c_str(), &options);
    }

    detail::owner<shmheap, shmheap_close> handle_;
    detail::enrolment enrolment_;
};

} // namespace shm

#endif
