/* A pointer that is right at any mapping address. Include <shmheap.hpp>. */
#ifndef SHMHEAP_OFFSET_PTR_HPP
#define SHMHEAP_OFFSET_PTR_HPP

#include <cstddef>
#include <cstdint>
#include <functional>
#include <iterator>
#include <memory>
#include <type_traits>

namespace shm
{

/* It holds the distance from itself to its target, so it means the same in every process as long as
 * both lie in one heap. Zero bytes are a null one. Do not copy it with memcpy(). */
template <class T> class offset_ptr
{
public:
    using element_type = T;
    using value_type = std::remove_cv_t<T>;
    using difference_type = std::ptrdiff_t;
    using pointer = T *;
    using reference = std::add_lvalue_reference_t<T>;
    using iterator_category = std::random_access_iterator_tag;
    template <class U> using rebind = offset_ptr<U>;

    offset_ptr() = default;
    offset_ptr(std::nullptr_t) noexcept
    {
    }
    offset_ptr(T *target) noexcept
    {
        set(target);
    }
    offset_ptr(const offset_ptr &other) noexcept
    {
        set(other.get());
    }

    template <class U, std::enable_if_t<std::is_convertible_v<U *, T *>, int> = 0>
    offset_ptr(const offset_ptr<U> &other) noexcept
    {
        set(other.get());
    }

    template <class U, std::enable_if_t<std::is_void_v<U> && !std::is_void_v<T>, long> = 0>
    explicit offset_ptr(const offset_ptr<U> &other) noexcept
    {
        set(static_cast<T *>(other.get()));
    }

    // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it sets what it has just read
    offset_ptr &operator=(const offset_ptr &other) noexcept
    {
        set(other.get());
        return *this;
    }

    template <class U = T>
    static offset_ptr pointer_to(std::add_lvalue_reference_t<U> target) noexcept
    {
        return std::addressof(target);
    }

    T *get() const noexcept
    {
        return distance_ != 0 ? reinterpret_cast<T *>(origin() + distance_) : nullptr;
    }

    explicit operator bool() const noexcept
    {
        return distance_ != 0;
    }
    T *operator->() const noexcept
    {
        return get();
    }
    reference operator*() const noexcept
    {
        return *get();
    }
    reference operator[](difference_type index) const noexcept
    {
        return get()[index];
    }

    offset_ptr &operator+=(difference_type count) noexcept
    {
        set(get() + count);
        return *this;
    }

    offset_ptr &operator-=(difference_type count) noexcept
    {
        return *this += -count;
    }
    offset_ptr &operator++() noexcept
    {
        return *this += 1;
    }
    offset_ptr &operator--() noexcept
    {
        return *this -= 1;
    }
    offset_ptr operator++(int) noexcept
    {
        return ++*this - 1;
    }
    offset_ptr operator--(int) noexcept
    {
        return --*this + 1;
    }
    offset_ptr operator+(difference_type count) const noexcept
    {
        return get() + count;
    }
    offset_ptr operator-(difference_type count) const noexcept
    {
        return get() - count;
    }

    friend offset_ptr operator+(difference_type count, const offset_ptr &from) noexcept
    {
        return from + count;
    }

    /* These convert either side, so nullptr, raw pointers and const targets all compare. */
    friend difference_type operator-(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return a.get() - b.get();
    }

    friend bool operator==(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return a.get() == b.get();
    }

    friend bool operator<(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return std::less<T *>()(a.get(), b.get());
    }

    friend bool operator!=(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return !(a == b);
    }
    friend bool operator>(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return b < a;
    }
    friend bool operator<=(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return !(b < a);
    }
    friend bool operator>=(const offset_ptr &a, const offset_ptr &b) noexcept
    {
        return !(a < b);
    }

private:
    /* Its own second byte: unlike its first, that is nothing else's address, so 0 can be null. */
    std::uintptr_t origin() const noexcept
    {
        return reinterpret_cast<std::uintptr_t>(this) + 1;
    }

    void set(T *target) noexcept
    {
        distance_ = target ? reinterpret_cast<std::uintptr_t>(target) - origin() : 0;
    }

    std::uintptr_t distance_ = 0;
};

} // namespace shm

#endif
