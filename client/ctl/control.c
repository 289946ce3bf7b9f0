#include "client/ctl/control.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/ctl/output.h"
#include "common/json_text.h"
#include "common/socket_path.h"

enum {
    /* After this much silence the daemon is asked whether it lives, and given as long again. */
    PATIENCE_MS = 3000,
    READ_SIZE = 64 * 1024,
    REPLY_SIZE_MAX = 64 * 1024 * 1024,
};

static int socket_connect(const struct sockaddr_un *address)
{
    struct timeval patience = {.tv_sec = PATIENCE_MS / 1000};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) == 0 &&
        connect(fd, (const struct sockaddr *)address, sizeof *address) == 0)
        return fd;
    int error = errno;
    close(fd);
    return -error;
}

static const char *connect_error_text(int error)
{
    switch (error) {
    case ENOENT:
    case ECONNREFUSED:
        return "no daemon is listening; start shmheapd or set SHMHEAP_SOCKET";
    case ENAMETOOLONG:
        return "the path is too long; the limit is 107 bytes";
    case EACCES:
        return "permission denied; ask the daemon's administrator for access";
    case EAGAIN:
        return "the daemon does not answer; it may be stopped";
    default:
        return strerror(error);
    }
}

bool control_open(struct control *control, const struct invocation *invocation)
{
    *control = (struct control){.heap = invocation->heap};
    int found = socket_path_find(invocation->socket_path, false, &control->address);
    control->fd = found < 0 ? found : socket_connect(&control->address);
    if (control->fd < 0)
        fail("cannot connect to %s: %s", control->address.sun_path,
             connect_error_text(-control->fd));
    return control->fd >= 0;
}

void control_close(struct control *control)
{
    if (control->fd >= 0)
        close(control->fd);
    free(control->input);
    *control = (struct control){.fd = -1};
}

json_t *control_parameters(const struct control *control)
{
    return need_memory(json_pack("{so}", "heap", json_text(control->heap)));
}

static bool control_fail(const struct control *control, const char *cause)
{
    fail("no reply from %s: %s", control->address.sun_path, cause);
    return false;
}

bool control_send(struct control *control, const char *method, json_t *parameters, bool more)
{
    json_t *call = json_pack("{ss+ so sb}", "method", "io.shmheap.", method, "parameters",
                             parameters, "more", more);
    char *text = need_memory(json_dumps(call, JSON_COMPACT));
    size_t size = strlen(text) + 1;
    ssize_t sent = send(control->fd, text, size, MSG_NOSIGNAL);
    /* A daemon that has hung up may have said why first. */
    bool good = sent >= 0 || errno == EPIPE || control_fail(control, connect_error_text(errno));
    free(text);
    json_decref(call);
    return good;
}

/* A long call is silent, and so is a stopped daemon. Only the first lets another call through. */
static bool control_wait(const struct control *control)
{
    static const char ping[] = "{\"method\":\"org.varlink.service.GetInfo\"}";
    struct pollfd fds[] = {{.fd = control->fd, .events = POLLIN}, {.events = POLLIN}};

    while (poll(fds, 1, PATIENCE_MS) == 0) {
        fds[1].fd = socket_connect(&control->address);
        if (fds[1].fd == -ENOENT || fds[1].fd == -ECONNREFUSED)
            continue; /* it is stopping, and will answer or hang up */
        if (fds[1].fd < 0)
            return false;
        send(fds[1].fd, ping, sizeof ping, MSG_NOSIGNAL);
        bool alive = poll(fds, 2, PATIENCE_MS) != 0;
        close(fds[1].fd);
        if (!alive)
            return false;
    }
    return true;
}

static bool control_read(struct control *control)
{
    if (control->size >= REPLY_SIZE_MAX)
        return control_fail(control, "what it sends is not Varlink");
    if (control->size + READ_SIZE > control->capacity) {
        control->capacity = 2 * control->size + READ_SIZE;
        control->input = need_memory(realloc(control->input, control->capacity));
    }
    if (!control_wait(control))
        return control_fail(control, connect_error_text(EAGAIN));

    ssize_t count = read(control->fd, control->input + control->size, READ_SIZE);
    if (count <= 0 && (count == 0 || errno != EINTR))
        return control_fail(control, "the daemon closed the connection; see its log");
    control->size += count > 0 ? (size_t)count : 0;
    return true;
}

static void error_report(const char *error, const json_t *parameters)
{
    const char *message = json_get_text(parameters, "message");
    if (*message) {
        fail("%s", message);
        return;
    }
    char *details = json_dumps(parameters, JSON_COMPACT);
    fail("the daemon answered %s %s; it may be of another release", error, details ? details : "");
    free(details);
}

json_t *control_receive(struct control *control, bool *continues)
{
    const char *end;
    while (control->size == 0 || !(end = memchr(control->input, '\0', control->size))) {
        if (!control_read(control))
            return NULL;
    }
    json_t *reply = json_loads(control->input, 0, NULL);
    control->size -= (size_t)(end + 1 - control->input);
    memmove(control->input, end + 1, control->size);

    json_t *parameters = json_object_get(reply, "parameters"), *result = NULL;
    control->refused = json_object_get(reply, "error") != NULL;
    if (control->refused)
        error_report(json_get_text(reply, "error"), parameters);
    else if (!json_is_object(parameters))
        control_fail(control, "what it sends is not Varlink");
    else
        result = json_incref(parameters);
    if (continues)
        *continues = json_is_true(json_object_get(reply, "continues"));
    json_decref(reply);
    return result;
}

json_t *control_call(struct control *control, const char *method, json_t *parameters)
{
    return control_send(control, method, parameters, false) ? control_receive(control, NULL) : NULL;
}

json_t *control_call_once(const struct invocation *invocation, const char *method,
                          json_t *parameters)
{
    struct control control;
    json_t *reply = NULL;
    if (control_open(&control, invocation))
        reply =
            control_call(&control, method, parameters ? parameters : control_parameters(&control));
    else
        json_decref(parameters);
    control_close(&control);
    return reply;
}

int control_show(const struct invocation *invocation, const char *method, json_t *parameters,
                 const char *member, void (*print)(const json_t *value))
{
    json_t *reply = control_call_once(invocation, method, parameters);
    if (!reply)
        return EXIT_FAILURE;
    (invocation->json ? json_print : print)(member ? json_object_get(reply, member) : reply);
    json_decref(reply);
    return EXIT_SUCCESS;
}
