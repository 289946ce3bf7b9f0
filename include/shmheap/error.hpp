/* Exceptions, and the small things that every other part uses. Include <shmheap.hpp>. */
#ifndef SHMHEAP_ERROR_HPP
#define SHMHEAP_ERROR_HPP

#include <shmheap.h>

#include <cerrno>
#include <cstdio>
#include <memory>
#include <new>
#include <string>
#include <system_error>

namespace shm
{

/* code() is the errno of the C call, and what() has the text of shmheap_last_error(). */
class error : public std::system_error
{
public:
    error(int number, const char *text) : std::system_error(number, std::generic_category(), text)
    {
    }
};

/* The heap is full or the quota is used up. Making one allocates nothing. */
class bad_alloc : public std::bad_alloc
{
public:
    explicit bad_alloc(const char *text) noexcept
    {
        std::snprintf(text_, sizeof(text_), "%s", text);
    }

    const char *what() const noexcept override
    {
        return text_;
    }

private:
    char text_[128];
};

/* A name as an argument: a C string, a std::string, or nullptr where the C call allows it. */
class name_view
{
public:
    name_view(const char *text) noexcept : text_(text)
    {
    }

    name_view(const std::string &text) : text_(text.c_str())
    {
        if (text.find('\0') != std::string::npos)
            throw error(EINVAL, "a name cannot have a NUL in it");
    }

    const char *c_str() const noexcept
    {
        return text_;
    }

private:
    const char *text_;
};

namespace detail
{

[[noreturn, gnu::cold, gnu::noinline]] inline void throw_last_error()
{
    int number = errno;

    if (number == ENOMEM || number == EDQUOT)
        throw bad_alloc(shmheap_last_error());
    throw error(number, shmheap_last_error());
}

/* For calls that fail with NULL or 0. */
template <class Result> Result require(Result result)
{
    if (!result)
        throw_last_error();
    return result;
}

/* For calls that fail with -errno. */
inline int require_status(int status)
{
    if (status < 0)
        throw_last_error();
    return status;
}

/* Whether a call succeeded. It throws unless it did, or failed in one of the expected ways. */
template <class... Numbers> bool succeeded(bool success, Numbers... expected)
{
    if (!success && ((errno != expected) && ...))
        throw_last_error();
    return success;
}

template <auto close> struct closer {
    template <class Handle> void operator()(Handle *handle) const noexcept
    {
        close(handle);
    }
};

template <class Handle, auto close> using owner = std::unique_ptr<Handle, closer<close>>;

/* Spares the caller from setting the size. */
template <class Options> Options sized(Options options) noexcept
{
    options.size = sizeof(options);
    return options;
}

} // namespace detail
} // namespace shm

#endif
