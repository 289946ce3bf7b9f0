/* Opening, closing, removing and inspecting channels. transfer.c sends and receives. */
#include "client/channel.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/belfry.h"
#include "client/debug/debug.h"
#include "client/options.h"
#include "client/process.h"

#define SAME_AS_FORMAT(public, private)                                                            \
    _Static_assert((int)(public) == (int)(private), "the public value is the format's")

SAME_AS_FORMAT(SHMHEAP_CHANNEL_CAPACITY_MAX, CHANNEL_CAPACITY_MAX);
SAME_AS_FORMAT(SHMHEAP_CHANNEL_SUBSCRIBERS_MAX, CHANNEL_SUBSCRIBERS_MAX);
SAME_AS_FORMAT(SHMHEAP_CHANNEL_BROADCAST, CHANNEL_BROADCAST);
SAME_AS_FORMAT(SHMHEAP_FULL_WAIT, POLICY_WAIT);
SAME_AS_FORMAT(SHMHEAP_FULL_FAIL, POLICY_FAIL);
SAME_AS_FORMAT(SHMHEAP_FULL_DROP_OLDEST, POLICY_DROP_OLDEST);

enum {
    DEFAULT_CAPACITY = 1024,
    DEFAULT_SUBSCRIBERS = 32,
    BROADCAST_FLAGS =
        SHMHEAP_CHANNEL_SUBSCRIBE | SHMHEAP_CHANNEL_KEEP_LATEST | SHMHEAP_CHANNEL_FROM_LATEST,
    KNOWN_FLAGS = BROADCAST_FLAGS | SHMHEAP_CHANNEL_EXISTING | SHMHEAP_CHANNEL_INTERRUPTIBLE,
};

static int opts_read(struct shmheap_channel_opts *opts, const struct shmheap_channel_opts *given)
{
    int status = options_read(opts, sizeof(*opts), given);

    if (status < 0)
        return status;
    if (opts->kind > SHMHEAP_CHANNEL_BROADCAST || opts->policy > SHMHEAP_FULL_DROP_OLDEST ||
        opts->wait > SHMHEAP_WAIT_POLL || (opts->flags & ~(unsigned)KNOWN_FLAGS) != 0)
        return error_format(EINVAL, "the options have an unknown kind, policy, wait or flag");
    if (opts->capacity > CHANNEL_CAPACITY_MAX)
        return error_format(EINVAL, "the capacity is %u; a channel holds at most %d messages",
                            opts->capacity, CHANNEL_CAPACITY_MAX);
    if (opts->max_subscribers > CHANNEL_SUBSCRIBERS_MAX)
        return error_format(EINVAL, "max_subscribers is %u; a channel has at most %d",
                            opts->max_subscribers, CHANNEL_SUBSCRIBERS_MAX);
    if (opts->kind == SHMHEAP_CHANNEL_QUEUE &&
        (opts->max_subscribers != 0 || (opts->flags & BROADCAST_FLAGS) != 0))
        return error_format(EINVAL, "a queue has no subscribers and keeps no latest message; set "
                                    "the kind to SHMHEAP_CHANNEL_BROADCAST");
    if (opts->flags & SHMHEAP_CHANNEL_FROM_LATEST)
        opts->flags |= BROADCAST_FLAGS;
    return 0;
}

static struct channel_settings settings_from(const struct shmheap_channel_opts *opts)
{
    uint32_t subscribers = opts->max_subscribers != 0 ? opts->max_subscribers : DEFAULT_SUBSCRIBERS;

    return (struct channel_settings){
        .kind = opts->kind,
        .policy = opts->policy != 0 ? opts->policy : POLICY_WAIT,
        .capacity = opts->capacity != 0 ? opts->capacity : DEFAULT_CAPACITY,
        .max_subscribers = opts->kind == CHANNEL_BROADCAST ? subscribers : 0,
        .keeps_latest = (opts->flags & SHMHEAP_CHANNEL_KEEP_LATEST) != 0,
    };
}

#define CONFLICT(name, format, ...)                                                                \
    error_format(EEXIST, "channel \"%.200s\" exists " format "; open it as it is, or remove it",   \
                 name, __VA_ARGS__)

static int check_conflict(const char *name, const struct shmheap_channel_opts *opts,
                          const struct channel_settings *has)
{
    if (opts->kind != has->kind)
        return CONFLICT(name, "as a %s, not a %s", channel_kind_name(has->kind),
                        channel_kind_name(opts->kind));
    if (opts->policy != 0 && opts->policy != has->policy)
        return CONFLICT(name, "with the policy %s, not %s", channel_policy_name(has->policy),
                        channel_policy_name(opts->policy));
    if (opts->capacity != 0 && opts->capacity != has->capacity)
        return CONFLICT(name, "with a capacity of %u, not %u", has->capacity, opts->capacity);
    if (opts->max_subscribers != 0 && opts->max_subscribers != has->max_subscribers)
        return CONFLICT(name, "with max_subscribers %u, not %u", has->max_subscribers,
                        opts->max_subscribers);
    if ((opts->flags & SHMHEAP_CHANNEL_KEEP_LATEST) != 0 && !has->keeps_latest)
        return CONFLICT(name, "without %s", "SHMHEAP_CHANNEL_KEEP_LATEST");
    return 0;
}

/* Makes the handle this process's, which has just taken a hold for it. Drops that on failure. */
static int settle_in(shmheap_channel *channel, struct actor *actor)
{
    if (channel->flags & SHMHEAP_CHANNEL_SUBSCRIBE) {
        enum cause cause =
            broadcast_subscribe(actor, &channel->ring, channel->flags & SHMHEAP_CHANNEL_FROM_LATEST,
                                &channel->subscriber);

        if (cause) {
            hold_release(actor, channel->ring.ref);
            return error_set(cause);
        }
    }
    atomic_store(&channel->epoch, channel->heap->epoch);
    return 0;
}

static int channel_init(shmheap_channel *channel, struct actor *actor, const char *name,
                        const struct shmheap_channel_opts *opts)
{
    struct channel_settings settings = settings_from(opts);
    bool may_make = (opts->flags & SHMHEAP_CHANNEL_EXISTING) == 0;
    struct key key;
    enum cause cause = key_init(&key, actor->heap, NAMES_CHANNELS, name);

    if (cause || (cause = channel_open(actor, &key, may_make ? &settings : NULL, &channel->ring)))
        return error_set(cause);

    int status = check_conflict(name, opts, &channel->ring.settings);

    if (status < 0) {
        hold_release(actor, channel->ring.ref);
        return status;
    }
    return settle_in(channel, actor);
}

shmheap_channel *shmheap_channel_open(shmheap *heap, const char *name,
                                      const struct shmheap_channel_opts *opts)
{
    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    struct shmheap_channel_opts ours;

    if (!actor || opts_read(&ours, opts) < 0 || belfry_unpack(heap->heap.host.doorbells) < 0)
        return NULL;

    shmheap_channel *channel = malloc(sizeof(*channel));

    if (!channel) {
        error_format(ENOMEM, "cannot allocate a channel's handle: the process is out of memory");
        return NULL;
    }
    *channel = (shmheap_channel){
        .heap = heap, .wait = ours.wait, .flags = ours.flags, .poll_fds = {-1, -1}};

    int status = channel_init(channel, actor, name, &ours);

    if (status < 0) {
        free(channel);
        errno = -status;
        return NULL;
    }
    process_lock(LOCK_ROSTER);
    LIST_INSERT_HEAD(&heap->channels, channel, link);
    process_unlock(LOCK_ROSTER);
    return channel;
}

static void close_poll_fds(shmheap_channel *channel)
{
    for (int event = 0; event < EVENT_COUNT; event++) {
        int fd = atomic_exchange(&channel->poll_fds[event], -1);

        if (fd >= 0)
            close(fd);
    }
}

/* In a forked child. Its parent's descriptors would share their readiness with the parent. */
static int rejoin(shmheap_channel *channel, struct actor *actor)
{
    void *address;
    enum cause cause = hold_acquire(actor, channel->ring.ref, OBJECT_CHANNEL, &address);

    close_poll_fds(channel);
    if (cause)
        return error_set(cause == CAUSE_STALE_REF ? CAUSE_CHANNEL_REMOVED : cause);
    return settle_in(channel, actor);
}

struct actor *channel_actor_slowly(shmheap_channel *channel)
{
    if (!channel || !channel->heap) {
        error_format(EINVAL, channel ? "the channel's heap has been closed"
                                     : "the channel is NULL; check the result of "
                                       "shmheap_channel_open()");
        return NULL;
    }

    struct actor *actor = thread_actor(channel->heap);

    if (!actor || atomic_load(&channel->epoch) == channel->heap->epoch)
        return actor;
    process_lock(LOCK_ROSTER);

    int status = atomic_load(&channel->epoch) == channel->heap->epoch ? 0 : rejoin(channel, actor);

    process_unlock(LOCK_ROSTER);
    return status == 0 ? actor : NULL;
}

void shmheap_channel_close(shmheap_channel *channel)
{
    DEBUG_CALL(channel_heap(channel));
    int saved = errno;

    if (!channel)
        return;
    if (channel->heap) {
        /* With no actor to be had, the hold and the subscription last until the heap is closed. */
        struct actor *actor =
            atomic_load(&channel->epoch) == process_epoch() ? thread_actor(channel->heap) : NULL;

        if (actor && channel->subscriber)
            broadcast_unsubscribe(actor, &channel->ring, channel->subscriber);
        if (actor)
            hold_release(actor, channel->ring.ref);
        process_lock(LOCK_ROSTER);
        LIST_REMOVE(channel, link);
        process_unlock(LOCK_ROSTER);
    }
    close_poll_fds(channel);
    free(channel);
    errno = saved;
}

void channel_detach_all(shmheap *handle)
{
    shmheap_channel *channel;

    LIST_FOREACH(channel, &handle->channels, link)
    {
        close_poll_fds(channel);
        channel->heap = NULL;
    }
}

int shmheap_channel_remove(shmheap *heap, const char *name)
{
    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    struct key key;

    if (!actor || belfry_unpack(heap->heap.host.doorbells) < 0)
        return -errno;

    enum cause cause = key_init(&key, actor->heap, NAMES_CHANNELS, name);

    return error_status(cause ? cause : channel_remove(actor, &key));
}

int shmheap_channel_stat(shmheap_channel *channel, struct shmheap_channel_stats *stats)
{
    DEBUG_CALL(channel_heap(channel));
    struct channel_counts counts;
    struct subscriber_counts own;

    if (!channel_actor(channel))
        return -errno;
    channel_count(&channel->ring, &counts);
    if (channel->subscriber &&
        channel_count_subscriber(&channel->ring, channel->subscriber, &own)) {
        counts.depth = own.depth;
        counts.dropped = own.missed;
    }

    struct shmheap_channel_stats ours = {
        .kind = channel->ring.settings.kind,
        .policy = channel->ring.settings.policy,
        .capacity = channel->ring.settings.capacity,
        .subscribers = counts.subscribers,
        .depth = counts.depth,
        .sent = counts.sent,
        .dropped = counts.dropped,
    };

    return options_write_stats(stats, &ours, sizeof(ours));
}
