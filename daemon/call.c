#include "daemon/call.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/json_text.h"
#include "daemon/server.h"

enum {
    REQUEST_DEPTH_MAX = 16,
    BACKLOG_MAX = 1 << 20, /* unsent bytes past which a reply that continues is dropped */
};

const char *call_string(const struct call *call, const char *name, const char *absent)
{
    const char *value = json_string_value(json_object_get(call->parameters, name));
    return value ? value : absent;
}

uint64_t call_integer(const struct call *call, const char *name, uint64_t absent)
{
    const json_t *value = json_object_get(call->parameters, name);
    return json_is_integer(value) ? (uint64_t)json_integer_value(value) : absent;
}

void json_set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer(count > INT64_MAX ? INT64_MAX : (int64_t)count));
}

static void call_send(struct call *call, json_t *message)
{
    char *text = json_dumps(message, JSON_COMPACT);
    if (!text)
        connection_end(call->connection);
    else if (!call->oneway)
        connection_send(call->connection, text, strlen(text) + 1);
    free(text);
    json_decref(message);
}

/* Whether the method looks at the heap over several slices. */
static bool method_scans(const struct method *method)
{
    return (method->flags & METHOD_SETTLES) && method->step;
}

static void call_finish(struct call *call)
{
    task_stop(&call->task);
    if (call->begun && call->method->end)
        call->method->end(call);
    if (call->begun && method_scans(call->method))
        compactor_resume(call->heap);
    free(call->state);
    json_decref(call->parameters);
    *call = (struct call){.server = call->server, .connection = call->connection};
    connection_set_busy(call->connection, false);
}

void call_reply(struct call *call, json_t *parameters)
{
    call_send(call, json_pack("{so}", "parameters", parameters));
    call_finish(call);
}

void call_reply_error(struct call *call, const char *error, json_t *parameters)
{
    call_send(call, json_pack("{ss so}", "error", error, "parameters", parameters));
    call_finish(call);
}

bool call_reply_more(struct call *call, json_t *parameters)
{
    if (!call->more || call->connection->output.size > BACKLOG_MAX) {
        json_decref(parameters);
        return false;
    }
    call_send(call, json_pack("{so sb}", "parameters", parameters, "continues", true));
    return true;
}

static const char *error_name(int error)
{
    switch (error) {
    case ENOENT:
        return INTERFACE_SHMHEAP ".NotFound";
    case EACCES:
    case EPERM:
        return INTERFACE_SHMHEAP ".PermissionDenied";
    case EEXIST:
        return INTERFACE_SHMHEAP ".AlreadyExists";
    case EBUSY:
        return INTERFACE_SHMHEAP ".Busy";
    case EINVAL:
        return INTERFACE_SHMHEAP ".InvalidRequest";
    case EMFILE:
    case EMSGSIZE:
    case ENOMEM:
    case ENOSPC:
    case EUSERS:
        return INTERFACE_SHMHEAP ".LimitReached";
    case EUCLEAN:
        return INTERFACE_SHMHEAP ".Damaged";
    default:
        return INTERFACE_SHMHEAP ".Failed";
    }
}

void call_fail(struct call *call, const struct failure *failure)
{
    call_reply_error(call, error_name(failure->error),
                     json_pack("{so}", "message", json_text(failure->text)));
}

void calls_cancel(struct server *server, const struct served_heap *heap)
{
    struct connection *connection;
    struct failure failure;
    failure_set(&failure, ENOENT, "heap \"%s\" has been removed", heap->settings.name);
    TAILQ_FOREACH (connection, &server->connections, link) {
        struct call *call = connection->state;
        if (connection->protocol == &varlink_protocol && call->heap == heap)
            call_fail(call, &failure);
    }
}

static void call_step(struct task *task)
{
    struct call *call = container_of(task, struct call, task);
    const struct method *method = call->method;

    if (call->begun) {
        method->step(call);
    } else if (!(method->flags & METHOD_SETTLES) ||
               (reaper_settle(call->heap, &call->settling) &&
                (!method_scans(method) || compactor_pause(call->heap)))) {
        if (!method->step)
            task_stop(task);
        call->begun = true;
        method->begin(call);
    }
}

static bool call_authorize(struct call *call, struct failure *failure)
{
    const struct method *method = call->method;
    const struct peer *peer = &call->connection->peer;

    if (method->right == RIGHT_ADMIN && !server_is_admin(call->server, peer))
        return failure_set(failure, EACCES,
                           "permission denied: user %u is not an administrator of this daemon",
                           peer->uid);
    if (!(method->flags & METHOD_ON_HEAP))
        return true;
    call->heap = server_reach_heap(call->server, call_string(call, "heap", HEAP_NAME_DEFAULT), peer,
                                   method->right, failure);
    return call->heap &&
           ((method->flags & METHOD_TAKES_FAULTY) || served_is_usable(call->heap, failure));
}

static bool call_make_state(struct call *call, struct failure *failure)
{
    if (call->method->state_size == 0)
        return true;
    call->state = calloc(1, call->method->state_size);
    return call->state || failure_from_errno(failure, "begin the call");
}

static void call_dispatch(struct call *call, const char *name)
{
    const char *dot = strrchr(name, '.');
    size_t length = dot ? (size_t)(dot - name) : strlen(name);
    const struct interface *interface = interface_find(name, length);
    struct failure failure;
    char parameter[64];

    if (!interface) {
        call_reply_error(call, INTERFACE_SERVICE ".InterfaceNotFound",
                         json_pack("{ss%}", "interface", name, length));
    } else if (!dot || !(call->method = interface_find_method(interface, dot + 1))) {
        call_reply_error(call, INTERFACE_SERVICE ".MethodNotFound",
                         json_pack("{ss}", "method", name));
    } else if (method_find_bad_parameter(call->method, call->parameters, parameter,
                                         sizeof parameter)) {
        call_reply_error(call, INTERFACE_SERVICE ".InvalidParameter",
                         json_pack("{so}", "parameter", json_text(parameter)));
    } else if (!call_authorize(call, &failure) || !call_make_state(call, &failure)) {
        call_fail(call, &failure);
    } else {
        connection_set_busy(call->connection, true);
        task_start(&call->task, call->server->loop, call_step);
        call_step(&call->task); /* a quick call is over before its caller can hang up */
    }
}

/* Measured on the text, because the parser recurses. */
static bool text_is_too_deep(const char *text)
{
    bool quoted = false;
    for (int depth = 0; *text; text++) {
        if (*text == '"')
            quoted = !quoted;
        else if (quoted)
            text += text[0] == '\\' && text[1];
        else if (*text == ']' || *text == '}')
            depth--;
        else if ((*text == '[' || *text == '{') && ++depth > REQUEST_DEPTH_MAX)
            return true;
    }
    return false;
}

static bool call_parse(struct call *call, const char *text, struct failure *failure)
{
    if (text_is_too_deep(text))
        return failure_set(failure, EMSGSIZE,
                           "the request nests deeper than the limit of %d levels",
                           REQUEST_DEPTH_MAX);

    json_error_t error;
    json_t *request = json_loads(text, JSON_REJECT_DUPLICATES, &error), *parameters = NULL;
    const char *method;
    int more = false, oneway = false;
    bool good =
        request && json_unpack_ex(request, &error, 0, "{ss s?o s?b s?b}", "method", &method,
                                  "parameters", &parameters, "more", &more, "oneway", &oneway) == 0;
    if (!good) {
        failure_set(failure, EINVAL, "the request is not a Varlink call: %s", error.text);
    } else if (parameters && !json_is_object(parameters) && !json_is_null(parameters)) {
        good = failure_set(failure, EINVAL, "the request's parameters are not a JSON object");
    } else {
        call->parameters = json_incref(parameters);
        call->more = more;
        call->oneway = oneway;
        call_dispatch(call, method);
    }
    json_decref(request);
    return good;
}

static size_t varlink_receive(struct connection *connection, const char *data, size_t size)
{
    struct call *call = connection->state;
    const char *end = memchr(data, '\0', size);
    struct failure failure;

    call->server = connection->server;
    call->connection = connection;
    if (!strchr("{ \t\r\n", data[0]))
        failure_set(&failure, EINVAL,
                    "the request is not a Varlink call: it must begin with \"{\"");
    else if (!end && size < REQUEST_SIZE_MAX)
        return 0;
    else if (!end)
        failure_set(&failure, EMSGSIZE, "the request is larger than the limit of %d bytes",
                    REQUEST_SIZE_MAX);
    else if (connection->refusal.error)
        failure = connection->refusal;
    else if (call_parse(call, data, &failure))
        return (size_t)(end - data) + 1;

    call_fail(call, &failure);
    connection_end(connection);
    return size;
}

static void varlink_release(struct connection *connection)
{
    struct call *call = connection->state;
    if (call->method)
        call_finish(call);
}

const struct protocol varlink_protocol = {sizeof(struct call), varlink_receive, varlink_release};
