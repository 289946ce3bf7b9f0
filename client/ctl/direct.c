#include "client/ctl/direct.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "client/ctl/output.h"
#include "common/message.h"
#include "common/segment.h"

enum {
    PATIENCE_MS = 6000
};

static bool refuse(const struct direct *direct, const char *cause)
{
    fail("cannot attach to heap \"%s\": %s", direct->control.heap, cause);
    return false;
}

/* The daemon sends its reply in one piece. */
static bool shake_hands(struct direct *direct, struct hello_reply *reply)
{
    struct hello_request request = {
        .version = HELLO_VERSION,
        .layout = FORMAT_VERSION,
        .flags = HELLO_READ_WRITE,
        .client_name = "shmheapctl",
    };
    struct pollfd readable = {.fd = direct->control.fd, .events = POLLIN};

    memcpy(request.magic, HELLO_MAGIC, sizeof request.magic);
    (void)snprintf(request.heap_name, sizeof request.heap_name, "%s", direct->control.heap);
    message_send(readable.fd, &request, sizeof request, NULL, 0);
    if (poll(&readable, 1, PATIENCE_MS) <= 0)
        return refuse(direct, "the daemon does not answer; it may be stopped");

    ssize_t size =
        message_receive_many(readable.fd, reply, sizeof *reply, direct->fds, HELLO_FD_COUNT);
    if (size != sizeof *reply)
        return refuse(direct, strerror(size < 0 ? (int)-size : ECONNRESET));
    reply->message[sizeof reply->message - 1] = '\0';
    if (reply->error != 0)
        return refuse(direct, reply->message);
    return direct->fds[HELLO_FD_LEASE] >= 0 || refuse(direct, strerror(EMFILE));
}

bool direct_open(struct direct *direct, const struct invocation *invocation)
{
    struct hello_reply reply;
    struct host host;

    direct->segment = NULL;
    for (int i = 0; i < HELLO_FD_COUNT; i++)
        direct->fds[i] = -1;
    if (!control_open(&direct->control, invocation) || !shake_hands(direct, &reply))
        return false;
    direct->client = reply.client;
    direct->segment_bytes = reply.segment_bytes;
    direct->segment = segment_map(direct->fds[HELLO_FD_SEGMENT], reply.segment_bytes, true);
    if (!direct->segment)
        return refuse(direct, strerror(errno));
    segment_host(&host, direct->fds[HELLO_FD_SEGMENT]);

    enum cause cause = heap_open(&direct->heap, direct->segment, reply.segment_bytes, &host);
    if (cause)
        return refuse(direct, cause_text(cause));
    segment_keep_sparse(&direct->heap);
    return true;
}

/* The lease goes before the socket, so that it is gone when that wakes the reaper. */
void direct_close(struct direct *direct)
{
    if (direct->segment)
        segment_unmap(direct->segment, direct->segment_bytes);
    for (int i = 0; i < HELLO_FD_COUNT; i++) {
        if (direct->fds[i] >= 0)
            close(direct->fds[i]);
    }
    control_close(&direct->control);
}
