/* Channels pass blocks between processes without copying them. Include <shmheap.h>, not this file.
 *
 * A channel has a name, lives in the heap, and lasts until it is removed, whether or not anyone has
 * it open. A queue gives each message to one receiver; a broadcast gives it to every subscriber.
 * A timeout is in milliseconds: 0 does not wait (EAGAIN), -1 waits for ever, and any other runs out
 * with ETIMEDOUT.
 */
#ifndef SHMHEAP_CHANNEL_H
#define SHMHEAP_CHANNEL_H

#ifndef SHMHEAP_H
#error "include <shmheap.h> instead"
#endif

#define SHMHEAP_CHANNEL_CAPACITY_MAX 65536
#define SHMHEAP_CHANNEL_SUBSCRIBERS_MAX 1024

typedef struct shmheap_channel shmheap_channel;

enum shmheap_channel_kind {
    SHMHEAP_CHANNEL_QUEUE = 0,
    SHMHEAP_CHANNEL_BROADCAST = 1,
};

/* What a send does when the queue, or any one subscriber, has `capacity` messages waiting. */
enum shmheap_channel_policy {
    SHMHEAP_FULL_WAIT = 1,        /* waits for room, up to its timeout */
    SHMHEAP_FULL_FAIL = 2,        /* fails with EAGAIN, whatever its timeout */
    SHMHEAP_FULL_DROP_OLDEST = 3, /* drops the oldest message and counts it */
};

enum shmheap_channel_wait {
    SHMHEAP_WAIT_SPIN_THEN_SLEEP = 0,
    SHMHEAP_WAIT_SLEEP = 1,
    SHMHEAP_WAIT_POLL = 2, /* never sleeps, and so takes a whole core */
};

enum shmheap_channel_flags {
    /* Fail with ENOENT instead of making the channel. */
    SHMHEAP_CHANNEL_EXISTING = 1 << 0,
    /* A wait that is asleep fails with EINTR when a signal handler runs in its thread. */
    SHMHEAP_CHANNEL_INTERRUPTIBLE = 1 << 1,
    /* Broadcast: this handle receives what is sent from now on. Without it, it can only send. */
    SHMHEAP_CHANNEL_SUBSCRIBE = 1 << 2,
    /* Broadcast: the channel holds its latest message until the next one is sent. */
    SHMHEAP_CHANNEL_KEEP_LATEST = 1 << 3,
    /* Broadcast: subscribe, starting with the latest message. Implies the two flags above. */
    SHMHEAP_CHANNEL_FROM_LATEST = 1 << 4,
};

/* Zero the struct and set `size` to its sizeof. `policy`, `capacity`, `max_subscribers` and
 * SHMHEAP_CHANNEL_KEEP_LATEST are fixed when the channel is made: left at zero, they accept what an
 * existing channel has. */
struct shmheap_channel_opts {
    size_t size;
    unsigned kind;            /* enum shmheap_channel_kind */
    unsigned policy;          /* enum shmheap_channel_policy; default: SHMHEAP_FULL_WAIT */
    unsigned capacity;        /* in messages; default: 1024 */
    unsigned max_subscribers; /* default: 32 */
    unsigned wait;            /* enum shmheap_channel_wait, for this handle */
    unsigned flags;           /* enum shmheap_channel_flags */
};

struct shmheap_channel_stats {
    size_t size; /* set it to the struct's sizeof */
    unsigned kind;
    unsigned policy;
    unsigned capacity;
    unsigned subscribers;
    uint64_t depth;   /* messages waiting; through a subscriber's handle, those waiting for it */
    uint64_t sent;    /* since the channel was made */
    uint64_t dropped; /* by the policy; through a subscriber's handle, those that it missed */
};

/* Opens a channel, making it if it is absent. NULL options mean a queue. EEXIST: the options
 * conflict with the existing channel. EUSERS: it has max_subscribers already. Threads may share a
 * handle. A forked child may keep using one, and gets a subscription of its own on first use. */
SHMHEAP_API shmheap_channel *shmheap_channel_open(shmheap *heap, const char *name,
                                                  const struct shmheap_channel_opts *opts);

/* Frees the handle and ends its subscription. No other thread may be using it. */
SHMHEAP_API void shmheap_channel_close(shmheap_channel *channel);

/* Frees the name at once, and the waiting messages with the last handle. On open handles, sending
 * fails with EPIPE, and so does receiving once nothing is left. ENOENT: no such channel. */
SHMHEAP_API int shmheap_channel_remove(shmheap *heap, const char *name);

/* Moves one of the caller's holds on `block` to the channel; on failure the caller keeps it.
 * `length`, at most the block's usable size, is passed on to the receiver. */
SHMHEAP_API int shmheap_send(shmheap_channel *channel, void *block, size_t length, int timeout_ms);

/* Takes a hold on the next message, to be dropped by shmheap_free(). `length` may be NULL. */
SHMHEAP_API void *shmheap_recv(shmheap_channel *channel, size_t *length, int timeout_ms);

/* Descriptors for poll, epoll or io_uring. Each becomes readable when its call may succeed, and
 * stays so until that call, with a timeout of 0, fails with EAGAIN. They can be readable for no
 * reason. They belong to the handle: do not read or close them. */
SHMHEAP_API int shmheap_channel_recv_fd(shmheap_channel *channel);
SHMHEAP_API int shmheap_channel_send_fd(shmheap_channel *channel);

SHMHEAP_API int shmheap_channel_stat(shmheap_channel *channel, struct shmheap_channel_stats *stats);

#endif
