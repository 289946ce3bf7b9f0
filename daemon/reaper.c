/* A client's life, as the daemon sees it:
 *
 *   state     left when                commit            if the daemon dies here, the next one
 *   admitted  it is given its lease    the OFD lock      finds an id with no lease, and sweeps it
 *   attached  its address space goes   the lock is gone  finds the lease, and waits
 *   dead      its sweep ends           roster_release()  sweeps it again from the start
 *
 * Only the lease's absence proves a death. The end of a socket and a pidfd merely say when to look:
 * a live client may close its socket, a child may keep it open, and exec() wakes no pidfd. */
#include "daemon/reaper.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/errors.h"
#include "common/hello.h"
#include "common/size.h"
#include "daemon/connection.h"
#include "daemon/lease.h"
#include "daemon/log.h"
#include "daemon/server.h"

/* The kernel drops a dying process's files one by one, so the lease may go after the socket. */
#define RETRY_FIRST (250 * MICROSECOND)
#define RETRY_LAST (2 * SECOND)

enum {
    SETTLE_BATCH = 16, /* a probe walks the file's locks: up to some 40 us with a full table */
    /* A pidfd is a luxury, so it never takes a descriptor from the upper half of the limit. */
    PIDFD_LIMIT_SHARE = 2,
};

static void client_unwatch(struct served_client *client)
{
    if (!client->exit.loop)
        return;
    watch_stop(&client->exit);
    close(client->exit.fd);
}

static void client_exited(struct watch *watch, uint32_t events)
{
    struct served_client *client = container_of(watch, struct served_client, exit);
    (void)events;
    client_unwatch(client);
    reaper_suspect(client);
}

static void client_watch(struct served_client *client)
{
    int fd = (int)syscall(SYS_pidfd_open, client->info.pid, 0);
    if (fd >= 0 &&
        (descriptor_is_scarce(fd * PIDFD_LIMIT_SHARE) ||
         watch_start(&client->exit, client->heap->server->loop, fd, POLLIN, client_exited) < 0))
        close(fd);
}

static struct served_client *client_new(struct served_heap *heap, uint32_t id,
                                        const struct client_info *info, bool read_only)
{
    struct served_client *client = malloc(sizeof *client);
    if (!client)
        return NULL;
    *client = (struct served_client){.heap = heap, .id = id, .info = *info, .read_only = read_only};
    heap->reaper.clients[id] = client;
    if (id >= heap->reaper.end)
        heap->reaper.end = id + 1;
    return client;
}

static void client_let_go(struct served_client *client)
{
    if (client->connection)
        connection_free(client->connection);
    client_unwatch(client);
    timer_stop(&client->retry);
}

static void client_free(struct served_client *client)
{
    client->dead = true;
    client_let_go(client);
    client->heap->reaper.clients[client->id] = NULL;
    free(client);
}

static bool client_has_closed(const struct served_client *client)
{
    return roster_read(&client->heap->heap, client->id, NULL) == CLIENT_CLOSED;
}

/* The lease may be found gone before the connection has had its turn. */
static void client_catch_farewell(struct served_client *client)
{
    const struct connection *connection = client->connection;
    char last = 0;

    if (connection && connection->input.size > 0)
        last = connection->input.data[0];
    else if (connection)
        recv(connection->fd, &last, 1, MSG_DONTWAIT);
    client->said_farewell |= last == HELLO_FAREWELL;
}

/* An earlier daemon leaves its own id to be swept, which is no client's death. */
static bool client_is_daemon(const struct served_client *client)
{
    return client->info.uid == geteuid() && strcmp(client->info.name, DAEMON_CLIENT_NAME) == 0;
}

static void reaper_step(struct task *task)
{
    struct served_heap *heap = container_of(task, struct served_heap, reaper.task);
    struct reaper *reaper = &heap->reaper;
    struct served_client *client = STAILQ_FIRST(&reaper->dead);

    if (!reaper->sweeping && !client_has_closed(client)) {
        client_catch_farewell(client);
        client_let_go(client); /* nothing may act in its name from here on */
        sweep_begin(&reaper->sweep, &heap->heap, client->id);
        reaper->sweeping = true;
    }
    if (reaper->sweeping && !sweep_step(&reaper->sweep))
        return;
    if (reaper->sweeping && reaper->sweep.blocks > 0)
        log_info("heap \"%s\": reaped \"%s\" (pid %" PRIu32 "): %" PRIu64 " blocks, %s",
                 heap->settings.name, client->info.name, client->info.pid, reaper->sweep.blocks,
                 size_format(reaper->sweep.bytes).text);

    if (!reaper->sweeping || (client->read_only && client->said_farewell))
        events_note_close(client);
    else if (!client_is_daemon(client))
        events_note_death(client, reaper->sweep.blocks, reaper->sweep.bytes);

    reaper->sweeping = false;
    reaper->reaped++;
    roster_release(&heap->heap, client->id);
    STAILQ_REMOVE_HEAD(&reaper->dead, dead_link);
    client_free(client);
    if (STAILQ_EMPTY(&reaper->dead))
        task_stop(task);
}

/* Returns whether the client is dead, and if so sees that it is swept. */
static bool client_probe(struct served_client *client)
{
    struct served_heap *heap = client->heap;
    if (client->dead || lease_is_held(heap, client->id, client->read_only))
        return client->dead;

    client->dead = true;
    heap->reaper.deaths++;
    STAILQ_INSERT_TAIL(&heap->reaper.dead, client, dead_link);
    task_start(&heap->reaper.task, heap->server->loop, reaper_step);
    return true;
}

static void client_retry(struct timer *retry)
{
    struct served_client *client = container_of(retry, struct served_client, retry);
    if (client_probe(client) || client->retry_delay > RETRY_LAST)
        return;
    timer_start(retry, client->heap->server->loop, client->retry_delay, client_retry);
    client->retry_delay *= 2;
}

void reaper_suspect(struct served_client *client)
{
    client->retry_delay = RETRY_FIRST;
    client_retry(&client->retry);
}

/* The roster and our records agree unless the segment was damaged. An id that is handed out twice
 * is left to its first owner. */
struct served_client *reaper_admit(struct served_heap *heap, const struct client_info *info,
                                   uint32_t secret, int *lease, struct failure *failure)
{
    uint32_t id = 0;
    enum cause cause = roster_admit(&heap->heap, info, &id);
    if (cause != CAUSE_NONE) {
        failure_set(failure, cause_errno(cause), "heap \"%s\": %s", heap->settings.name,
                    cause_text(cause));
        return NULL;
    }
    if (heap->reaper.clients[id]) {
        failure_set(failure, EUCLEAN,
                    "heap \"%s\": its client table is damaged; run shmheapctl check",
                    heap->settings.name);
        return NULL;
    }

    *lease = lease_grant(heap, id, secret);
    struct served_client *client = *lease < 0 ? NULL : client_new(heap, id, info, secret != 0);
    if (!client) {
        failure_from_errno(failure, "make the client's lease");
        if (*lease >= 0)
            close(*lease);
        roster_release(&heap->heap, id);
    } else if ((pid_t)info->pid != getpid()) {
        client_watch(client);
    }
    return client;
}

bool reaper_open(struct served_heap *heap, struct failure *failure)
{
    STAILQ_INIT(&heap->reaper.dead);
    for (uint32_t id = 1, end = roster_end(&heap->heap); id < end; id++) {
        struct client_info info;
        if (roster_read(&heap->heap, id, &info) == CLIENT_FREE)
            continue;
        struct served_client *client = client_new(heap, id, &info, lease_secret(heap, id) != 0);
        if (!client)
            return failure_from_errno(failure, "take over the clients");
        if (!client_probe(client))
            client_watch(client);
    }
    return true;
}

void reaper_close(struct served_heap *heap)
{
    task_stop(&heap->reaper.task);
    for (uint32_t id = 1; id < heap->reaper.end; id++) {
        if (heap->reaper.clients[id])
            client_free(heap->reaper.clients[id]);
    }
}

void reaper_patrol(struct served_heap *heap, int64_t budget)
{
    struct reaper *reaper = &heap->reaper;
    int64_t deadline = loop_now() + budget;

    for (uint32_t visited = 1; visited < reaper->end; visited++) {
        reaper->patrol = reaper->patrol % (reaper->end - 1) + 1;
        struct served_client *client = reaper->clients[reaper->patrol];
        if (!client || client == heap->self)
            continue;
        client_probe(client);
        if (loop_now() > deadline)
            break;
    }
}

bool reaper_settle(struct served_heap *heap, struct settling *settling)
{
    struct reaper *reaper = &heap->reaper;

    if (!settling->probed) {
        for (int i = 0; i < SETTLE_BATCH && settling->next < reaper->end; i++, settling->next++) {
            if (reaper->clients[settling->next])
                client_probe(reaper->clients[settling->next]);
        }
        settling->probed = settling->next >= reaper->end;
        settling->deaths = reaper->deaths;
    } else if (reaper->reaped < settling->deaths) {
        reaper_step(&reaper->task); /* better than spending our slice waiting for the reaper's */
    }
    return settling->probed && reaper->reaped >= settling->deaths;
}

struct served_client *reaper_next_client(const struct served_heap *heap,
                                         const struct served_client *previous)
{
    for (uint32_t id = previous ? previous->id + 1 : 1; id < heap->reaper.end; id++) {
        struct served_client *client = heap->reaper.clients[id];
        if (client && client != heap->self && !client->dead && !client_has_closed(client))
            return client;
    }
    return NULL;
}

uint32_t reaper_count_clients(const struct served_heap *heap)
{
    uint32_t count = 0;
    for (const struct served_client *client = NULL; (client = reaper_next_client(heap, client));)
        count++;
    return count;
}
