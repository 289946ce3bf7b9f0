#include "tests/fuzz/stage.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/handle.h"
#include "common/message.h"
#include "common/segment.h"
#include "daemon/call.h"
#include "daemon/connection.h"
#include "daemon/lease.h"
#include "daemon/memfd.h"
#include "daemon/parts.h"
#include "daemon/server.h"
#include "lib/roster.h"
#include "tests/fuzz/furnish.h"
#include "tests/fuzz/fuzz.h"
#include "tests/harness/guest.h"

enum {
    FIRST_UID = 61000,
    FDS_COUNTED = 128,
    FILE_SIZE_MAX = 64 << 20, /* and so the most that an input can make a heap take */
};

_Static_assert(STAGE_READER == FURNISH_CLIENTS + 1, "it is admitted after them");

static struct server server;
static struct heap original;
static int original_fd, segment_fd, lease_fd;
static void *segment;
static uint64_t segment_bytes;
static int fds_at_start; /* 0 while the daemon is stopped */

static uid_t uid_of(enum stage_user user)
{
    return user == USER_ADMIN ? geteuid() : FIRST_UID + user;
}

static shmheap *join(void *heap)
{
    return guest_join(heap);
}

/* Its tables are small, so that scans are quick and names collide. */
static void make_original(void)
{
    struct shape shape;
    struct host host;
    uint32_t reader;

    shape_init(&shape, 4 * (uint64_t)FURNISH_SIZE, 8 * (uint64_t)FURNISH_SIZE);
    shape.tables_size = FURNISH_SIZE / 2;
    shape.alignment = HEAP_PAGE_SIZE;
    shape.clients = 15;
    shape.seats = 32;
    shape.records = 8 * RECORD_GROUP;
    shape.buckets = 16;
    EXPECT(heap_measure(&shape, &segment_bytes) == CAUSE_NONE);
    original_fd = memfd_make("original", segment_bytes);
    segment_host(&host, original_fd);
    EXPECT(heap_format(&original, segment_map(original_fd, segment_bytes, true), &shape, 1,
                       &host) == CAUSE_NONE);
    furnish(join, &original);
    EXPECT(roster_admit(&original, &(struct client_info){.uid = uid_of(USER_READER)}, &reader) ==
           CAUSE_NONE);
}

/* The leases stay open for good. */
static void grant_leases(void)
{
    static struct served_heap files;

    files.segment_fd = segment_fd;
    files.lease_fd = lease_fd;
    for (uint32_t client = 1; client <= STAGE_LIVING; client++)
        EXPECT(lease_grant(&files, client, 0) >= 0);
    EXPECT(lease_grant(&files, STAGE_READER, STAGE_SECRET) >= 0);
}

static int count_fds(void)
{
    struct pollfd fds[FDS_COUNTED];
    int count = 0;

    for (int fd = 0; fd < FDS_COUNTED; fd++)
        fds[fd] = (struct pollfd){.fd = fd};
    poll(fds, FDS_COUNTED, 0);
    for (int fd = 0; fd < FDS_COUNTED; fd++)
        count += !(fds[fd].revents & POLLNVAL);
    return count;
}

const struct heap *stage_prepare(void)
{
    struct failure failure;

    unsetenv("NOTIFY_SOCKET");
    setenv("SHMHEAPD_LOOP", "epoll", true);
    EXPECT(setrlimit(RLIMIT_FSIZE, &(struct rlimit){FILE_SIZE_MAX, FILE_SIZE_MAX}) == 0);

    make_original();
    segment_fd = memfd_make("segment", segment_bytes);
    segment = segment_map(segment_fd, segment_bytes, true);
    lease_fd = memfd_make("leases", LEASE_FILE_SIZE);
    grant_leases();

    TAILQ_INIT(&server.connections);
    TAILQ_INIT(&server.heaps);
    server.loop = loop_new(&failure);
    settings_init(daemon_keys, &server.settings);
    EXPECT(segment && server.loop);
    return &original;
}

static void stop(void)
{
    while (!TAILQ_EMPTY(&server.heaps))
        served_free(TAILQ_FIRST(&server.heaps), true);

    EXPECT(fds_at_start == 0 || count_fds() == fds_at_start);
    fds_at_start = 0;
}

/* The blocks are left as a hole: nothing here reads them but to copy them. */
void *stage_reset(void)
{
    static const char zeros[HEAP_PAGE_SIZE];
    static uint32_t pages[1024], page_count;
    const char *from = (const char *)original.header;

    if (page_count == 0) {
        for (uint32_t page = 0; page < page_of(heap_blocks_offset(&original)); page++)
            if (memcmp(from + page_bytes(page), zeros, sizeof(zeros)) != 0)
                pages[page_count++] = page;
    }

    stop();
    EXPECT(fallocate(segment_fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                     (off_t)segment_bytes) == 0);
    for (uint32_t i = 0; i < page_count; i++)
        EXPECT(pwrite(segment_fd, from + page_bytes(pages[i]), HEAP_PAGE_SIZE,
                      (off_t)page_bytes(pages[i])) == HEAP_PAGE_SIZE);
    return segment;
}

/* With one thread there is nothing to order, and the real barrier takes milliseconds. */
static bool no_barrier(void)
{
    return true;
}

struct served_heap *stage_start(void)
{
    struct failure failure;

    fds_at_start = count_fds();
    stash_put(&server.store.stash, "v1.segment." HEAP_NAME_DEFAULT, dup(segment_fd));
    stash_put(&server.store.stash, "v1.leases." HEAP_NAME_DEFAULT, dup(lease_fd));
    EXPECT(served_inherit_all(&server, &failure));

    struct served_heap *heap = TAILQ_FIRST(&server.heaps);

    heap->heap.host.barrier = no_barrier;
    heap->settings.writers.users = (struct id_set){.count = 1, .ids = {uid_of(USER_WRITER)}};
    heap->settings.readers.users = (struct id_set){.count = 1, .ids = {uid_of(USER_READER)}};
    return heap->fault == CAUSE_NONE ? heap : NULL;
}

static void quit(struct timer *timer)
{
    (void)timer;
    loop_quit(server.loop);
}

void stage_turn(void)
{
    static struct timer at_once;

    timer_start(&at_once, server.loop, 0, quit);
    EXPECT(loop_run(server.loop) == 0);

    /* No request may give the daemon a path. A save would come a second later at the soonest. */
    for (struct served_heap *heap = TAILQ_FIRST(&server.heaps); heap; heap = TAILQ_NEXT(heap, link))
        EXPECT(heap->settings.snapshot[0] == '\0');
}

/* Whether a call is asleep until something happens, as opposed to being at work. */
static bool is_waiting(void)
{
    const struct connection *connection = TAILQ_FIRST(&server.connections);

    return connection && connection->protocol == &varlink_protocol && connection->busy &&
           connection->output.size == 0 && !((const struct call *)connection->state)->task.loop;
}

/* False at the end of the stream. */
static bool collect(struct answer *answer, int socket)
{
    int fd;
    ssize_t count = message_receive(socket, answer->data + answer->size,
                                    sizeof(answer->data) - answer->size, &fd);

    if (count <= 0)
        return count == -EAGAIN;
    answer->size += (size_t)count;
    if (fd >= 0) {
        answer->segment_access = fcntl(fd, F_GETFL) & O_ACCMODE;
        close(fd);
    }
    return true;
}

const struct answer *stage_ask(enum stage_user user, const void *data, size_t size, size_t piece)
{
    static struct answer answer;
    int ends[2];

    EXPECT(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    connection_new(&server, ends[1])->peer.uid = uid_of(user);
    answer.size = 0;
    answer.segment_access = -1;

    size_t sent = 0;

    do {
        ssize_t count =
            send(ends[0], (const char *)data + sent, min64(piece, size - sent), MSG_NOSIGNAL);

        sent += count > 0 ? (size_t)count : 0;
        if (sent == size)
            shutdown(ends[0], SHUT_WR);
        stage_turn();
    } while (collect(&answer, ends[0]) && !is_waiting());
    close(ends[0]);
    while (!TAILQ_EMPTY(&server.connections))
        stage_turn();
    return &answer;
}

size_t stage_call(enum stage_user user, const void *data, size_t size, size_t piece)
{
    const struct answer *answer = stage_ask(user, data, size, piece);
    size_t errors = 0;

    if (answer->size == sizeof(answer->data))
        return 0;
    EXPECT(answer->size == 0 || answer->data[answer->size - 1] == '\0');
    for (const char *text = answer->data; text < answer->data + answer->size;
         text += strlen(text) + 1) {
        json_t *reply = json_loads(text, 0, NULL);

        EXPECT(json_is_object(json_object_get(reply, "parameters")));
        errors += json_object_get(reply, "error") != NULL;
        json_decref(reply);
    }
    return errors;
}
