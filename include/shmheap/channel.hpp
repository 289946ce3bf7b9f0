/* An open channel. Include <shmheap.hpp>. */
#ifndef SHMHEAP_CHANNEL_HPP
#define SHMHEAP_CHANNEL_HPP

#include <shmheap/pool.hpp>

#include <algorithm>
#include <chrono>
#include <climits>

namespace shm
{

inline constexpr std::chrono::milliseconds forever = std::chrono::milliseconds::max();

class channel
{
public:
    channel(heap &parent, name_view name, shmheap_channel_opts options = {}) : heap_(parent.get())
    {
        options.size = sizeof(options);
        handle_.reset(detail::require(shmheap_channel_open(heap_, name.c_str(), &options)));
    }

    /* False if there was no such channel. */
    static bool remove(heap &parent, name_view name)
    {
        return detail::succeeded(shmheap_channel_remove(parent.get(), name.c_str()) == 0, ENOENT);
    }

    shmheap_channel *get() const noexcept
    {
        return handle_.get();
    }

    /* Each of these empties the message if it was sent. If the channel stays full it returns false,
     * and then, as when it throws, the message is untouched. */
    bool send(block &&message, std::chrono::milliseconds timeout = forever)
    {
        return hand_over(message, message.data(), message.size(), timeout);
    }

    template <class T>
    bool send(unique_ptr<T> &&message, std::chrono::milliseconds timeout = forever)
    {
        static_assert(std::is_trivially_destructible_v<T>, "a receiver runs no destructor");
        return hand_over(message, message.get(), sizeof(T), timeout);
    }

    template <class T> bool send(pool_ptr<T> &&message, std::chrono::milliseconds timeout = forever)
    {
        return hand_over(message, message.get(), sizeof(T), timeout);
    }

    /* Empty if nothing came in time. */
    block recv(std::chrono::milliseconds timeout = forever)
    {
        std::size_t length = 0;
        void *data = shmheap_recv(get(), &length, to_c(timeout));

        detail::succeeded(data, EAGAIN, ETIMEDOUT);
        return {heap_, data, length};
    }

    int recv_fd()
    {
        return detail::require_status(shmheap_channel_recv_fd(get()));
    }
    int send_fd()
    {
        return detail::require_status(shmheap_channel_send_fd(get()));
    }

    struct shmheap_channel_stats stats() const
    {
        auto result = detail::sized<struct shmheap_channel_stats>({});

        detail::require_status(shmheap_channel_stat(get(), &result));
        return result;
    }

private:
    /* A deadline that has passed does not wait, and one past 24 days waits for ever. */
    static int to_c(std::chrono::milliseconds timeout) noexcept
    {
        return timeout.count() > INT_MAX
                   ? -1
                   : static_cast<int>(std::max(timeout, timeout.zero()).count());
    }

    template <class Message>
    bool hand_over(Message &message, void *data, std::size_t size,
                   std::chrono::milliseconds timeout)
    {
        if (!detail::succeeded(shmheap_send(get(), data, size, to_c(timeout)) == 0, EAGAIN,
                               ETIMEDOUT))
            return false;
        static_cast<void>(message.release());
        return true;
    }

    shmheap *heap_;
    detail::owner<shmheap_channel, shmheap_channel_close> handle_;
};

} // namespace shm

#endif
