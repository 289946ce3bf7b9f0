#include "tests/harness/varlink.h"

#include <linux/io_uring.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "lib/format.h"
#include "tests/harness/daemon.h"

void loop_force(const char *name)
{
    if (strcmp(name, "io_uring") == 0) {
        struct io_uring_params parameters = {0};
        int ring = (int)syscall(SYS_io_uring_setup, 1, &parameters);
        if (ring < 0 || !(parameters.features & IORING_FEAT_EXT_ARG))
            atf_tc_skip("the kernel refuses io_uring, or is older than 5.11");
        close(ring);
    }
    REQUIRE(setenv("SHMHEAPD_LOOP", name, 1) == 0);
}

void socket_send(int fd, const void *data, size_t size)
{
    REQUIRE_EQ(send(fd, data, size, MSG_NOSIGNAL), size);
}

static ssize_t socket_receive(int fd, void *data, size_t size, int flags)
{
    struct pollfd input = {.fd = fd, .events = POLLIN};
    REQUIRE_EQ(poll(&input, 1, TEST_PATIENCE_S * 1000), 1);
    return recv(fd, data, size, flags);
}

void socket_require_end(int fd)
{
    char data[4096];
    ssize_t count;
    while ((count = socket_receive(fd, data, sizeof data, 0)) > 0)
        continue;
    REQUIRE(count == 0 || errno == ECONNRESET);
    close(fd);
}

void varlink_send(int fd, const char *text)
{
    socket_send(fd, text, strlen(text) + 1);
}

json_t *varlink_receive(int fd)
{
    enum {
        PIECE = 4096
    };
    char *text = NULL, *end = NULL;

    /* Peeking first leaves the next reply in the socket. */
    for (size_t size = 0; !end;) {
        REQUIRE(text = realloc(text, size + PIECE));
        ssize_t count = socket_receive(fd, text + size, PIECE, MSG_PEEK);
        REQUIRE(count > 0);
        end = memchr(text + size, '\0', (size_t)count);
        count = end ? end + 1 - (text + size) : count;
        REQUIRE_EQ(recv(fd, text + size, (size_t)count, 0), count);
        size += (size_t)count;
    }
    json_t *reply = json_loads(text, 0, NULL);
    if (!reply)
        FAIL("the reply is not JSON: %.200s", text);
    free(text);
    return reply;
}

static char *replace_all(char *text, char from, char to)
{
    for (char *found = text; (found = strchr(found, from));)
        *found = to;
    return text;
}

const char *varlink_receive_text(int fd)
{
    static char *text;
    json_t *reply = varlink_receive(fd);
    free(text);
    REQUIRE(text = json_dumps(reply, JSON_COMPACT));
    json_decref(reply);
    return replace_all(text, '"', '\'');
}

const char *varlink_call(const char *method, const char *parameters)
{
    char *call;
    int fd = daemon_dial();
    REQUIRE(asprintf(&call, "{'method':'%s','parameters':%s}", method, parameters) > 0);
    varlink_send(fd, replace_all(call, '\'', '"'));
    free(call);

    const char *reply = varlink_receive_text(fd);
    close(fd);
    return reply;
}

struct hello_request hello_request_new(void)
{
    struct hello_request request = {
        .version = HELLO_VERSION,
        .layout = FORMAT_VERSION,
        .heap_name = "default",
        .client_name = "raw",
    };
    memcpy(request.magic, HELLO_MAGIC, sizeof request.magic);
    return request;
}

struct hello_reply hello_receive(int fd)
{
    struct hello_reply reply;
    REQUIRE_EQ(socket_receive(fd, &reply, sizeof reply, MSG_WAITALL), sizeof reply);
    REQUIRE(memcmp(reply.magic, HELLO_MAGIC, sizeof reply.magic) == 0);
    return reply;
}
