/* Sending and receiving, and the ways of waiting for them: spinning, a futex, a descriptor. */
#include <errno.h>
#include <linux/futex.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "client/channel.h"
#include "client/debug/debug.h"
#include "client/recorder.h"
#include "common/doorbells.h"
#include "lib/usdt.h"

enum {
    NS_PER_MS = 1000 * 1000,
    NS_PER_S = 1000 * NS_PER_MS,
    SPIN_NS = 20 * 1000, /* about what falling asleep and being woken would take */
    SPINS_PER_CLOCK = 64,
    /* A sender that polls for room takes the head's cache line from the receiver each time. It has
     * a full channel's worth of time, so it looks seldom. */
    ROOM_PAUSES = 64,
};

#define DEADLINE_NEVER INT64_MAX

/* A send or a receive. */
struct transfer {
    shmheap_channel *channel;
    struct actor *actor;
    enum channel_event awaited;
    void *block;
    uint64_t length;
    enum cause cause; /* of the last attempt */
};

/* True if it is over, whether or not it succeeded. */
static inline bool attempt(struct transfer *transfer)
{
    const shmheap_channel *channel = transfer->channel;

    transfer->cause =
        transfer->awaited == EVENT_ROOM
            ? channel_send(transfer->actor, &channel->ring, transfer->block, transfer->length)
            : channel_receive(transfer->actor, &channel->ring, channel->subscriber,
                              &transfer->block, &transfer->length);
    return transfer->cause != CAUSE_CHANNEL_FULL && transfer->cause != CAUSE_CHANNEL_EMPTY;
}

static struct waiters *waiters_of(const struct transfer *transfer)
{
    return &transfer->channel->ring.shared->waiters[transfer->awaited];
}

static int64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * NS_PER_S + now.tv_nsec;
}

static inline void relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

static bool spin_until(struct transfer *transfer, int64_t deadline)
{
    int pauses = transfer->awaited == EVENT_ROOM ? ROOM_PAUSES : 1;

    do {
        for (int spins = 0; spins < SPINS_PER_CLOCK; spins += pauses) {
            for (int i = 0; i < pauses; i++)
                relax();
            if (attempt(transfer))
                return true;
        }
    } while (deadline == DEADLINE_NEVER || now_ns() < deadline);
    return false;
}

static void sleep_until(struct transfer *transfer, int64_t deadline)
{
    _Atomic uint32_t *word = &waiters_of(transfer)->sleepers;
    bool interruptible = transfer->channel->flags & SHMHEAP_CHANNEL_INTERRUPTIBLE;
    /* Only a wait with a timeout is interrupted by a handler that has SA_RESTART. */
    struct timespec until = {(time_t)min64((uint64_t)deadline / NS_PER_S, INT32_MAX),
                             (long)(deadline % NS_PER_S)};
    bool timed = interruptible || deadline != DEADLINE_NEVER;
    int error;

    do {
        uint32_t joined = waiters_join(word);

        if (attempt(transfer))
            return;
        error = syscall(SYS_futex, word, FUTEX_WAIT_BITSET, joined, timed ? &until : NULL, NULL,
                        FUTEX_BITSET_MATCH_ANY) < 0
                    ? errno
                    : 0;
        /* Before any success, which would let the caller miss its signal. */
        if (error == EINTR && interruptible) {
            transfer->cause = CAUSE_INTERRUPTED;
            return;
        }
        /* Before joining again, which would cost the next sender a system call for nothing. */
        if (attempt(transfer))
            return;
    } while (error != ETIMEDOUT && now_ns() < deadline); /* the futex may never get to wait */
    transfer->cause = CAUSE_TIMED_OUT;
}

static void wait_for(struct transfer *transfer, int timeout_ms)
{
    unsigned wait = transfer->channel->wait;
    int64_t deadline = timeout_ms < 0 ? DEADLINE_NEVER : now_ns() + (int64_t)timeout_ms * NS_PER_MS;
    int saved = errno;

    if (wait == SHMHEAP_WAIT_POLL) {
        if (!spin_until(transfer, deadline))
            transfer->cause = CAUSE_TIMED_OUT;
    } else if (wait == SHMHEAP_WAIT_SLEEP || !spin_until(transfer, now_ns() + SPIN_NS)) {
        sleep_until(transfer, deadline);
    }
    errno = saved;
}

/* Adding a doorbell to an epoll descriptor, or changing it there, makes that readable. */
static int watch_doorbell(const shmheap_channel *channel, enum channel_event event, int poll_fd,
                          int operation)
{
    struct epoll_event edges = {.events = EPOLLIN | EPOLLET};
    int doorbell =
        doorbells_find(channel->ring.heap->host.doorbells, ring_doorbell(&channel->ring, event));

    return epoll_ctl(poll_fd, operation, doorbell, &edges);
}

/* Makes the handle's descriptor unreadable until the next event, unless that has just happened. */
static void rearm(struct transfer *transfer, int poll_fd)
{
    struct epoll_event edge;

    epoll_wait(poll_fd, &edge, 1, 0);
    waiters_join(&waiters_of(transfer)->pollers);
    if (attempt(transfer))
        watch_doorbell(transfer->channel, transfer->awaited, poll_fd, EPOLL_CTL_MOD);
}

static inline int transfer_run(struct transfer *transfer, int timeout_ms)
{
    if (unlikely(timeout_ms < -1))
        return error_format(EINVAL, "the timeout is %d; use -1 to wait for ever", timeout_ms);
    if (!attempt(transfer)) {
        int poll_fd = atomic_load(&transfer->channel->poll_fds[transfer->awaited]);

        if (timeout_ms != 0)
            wait_for(transfer, timeout_ms);
        else if (poll_fd >= 0)
            rearm(transfer, poll_fd);
    }
    return error_status(transfer->cause);
}

static inline uint64_t offset_of_block(const struct transfer *transfer)
{
    return (uintptr_t)transfer->block - (uintptr_t)transfer->actor->caches[SPACE_BLOCKS].data;
}

/* A send in debug mode. */
static int transfer_lent(struct transfer *transfer, int timeout_ms)
{
    struct loan loan;
    int status = error_status(debug_lend(transfer->actor, transfer->block, DEED_SENT, &loan));

    if (status == 0)
        status = transfer_run(transfer, timeout_ms);
    debug_settle(transfer->actor, &loan, status == 0);
    return status;
}

int shmheap_send(shmheap_channel *channel, void *block, size_t length, int timeout_ms)
{
    DEBUG_CALL(channel_heap(channel));
    struct transfer transfer = {channel, channel_actor(channel), EVENT_ROOM, block, length, 0};

    if (!transfer.actor)
        return -errno;
    if (channel->ring.settings.policy == POLICY_FAIL && timeout_ms >= -1)
        timeout_ms = 0;

    int status = debug_is_on(channel->heap) ? transfer_lent(&transfer, timeout_ms)
                                            : transfer_run(&transfer, timeout_ms);

    if (status < 0)
        return status;
    USDT(send, transfer.actor->heap->id, offset_of_block(&transfer), length, channel->ring.ref);
    recorder_note_drop(channel->heap, block);
    return 0;
}

void *shmheap_recv(shmheap_channel *channel, size_t *length, int timeout_ms)
{
    DEBUG_CALL(channel_heap(channel));
    struct transfer transfer = {channel, channel_actor(channel), EVENT_MESSAGE, NULL, 0, 0};

    if (!transfer.actor)
        return NULL;
    if (ring_is_broadcast(&channel->ring) && !channel->subscriber)
        return error_pointer(CAUSE_NOT_SUBSCRIBED, NULL);
    if (transfer_run(&transfer, timeout_ms) < 0)
        return NULL;
    USDT(recv, transfer.actor->heap->id, offset_of_block(&transfer), transfer.length,
         channel->ring.ref);
    if (debug_is_on(channel->heap))
        debug_gain(transfer.actor, transfer.block, DEED_RECEIVED);
    if (length)
        *length = (size_t)transfer.length;
    return transfer.block;
}

static int poll_fd_of(shmheap_channel *channel, enum channel_event event)
{
    int fd = atomic_load(&channel->poll_fds[event]);
    int none = -1;

    if (fd >= 0)
        return fd;
    fd = epoll_create1(EPOLL_CLOEXEC);
    if (fd < 0 || watch_doorbell(channel, event, fd, EPOLL_CTL_ADD) < 0) {
        int error = errno;

        if (fd >= 0)
            close(fd);
        return error_format(error, "cannot make a descriptor for the channel: %s",
                            error == EBADF ? "this process has closed the heap's doorbells"
                                           : strerror(error));
    }
    if (atomic_compare_exchange_strong(&channel->poll_fds[event], &none, fd))
        return fd;
    close(fd);
    return none;
}

int shmheap_channel_recv_fd(shmheap_channel *channel)
{
    DEBUG_CALL(channel_heap(channel));
    if (!channel_actor(channel))
        return -errno;
    if (ring_is_broadcast(&channel->ring) && !channel->subscriber)
        return error_set(CAUSE_NOT_SUBSCRIBED);
    return poll_fd_of(channel, EVENT_MESSAGE);
}

int shmheap_channel_send_fd(shmheap_channel *channel)
{
    DEBUG_CALL(channel_heap(channel));
    return channel_actor(channel) ? poll_fd_of(channel, EVENT_ROOM) : -errno;
}
