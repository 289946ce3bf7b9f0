/* One Varlink call, from its NUL-ended JSON to its last reply. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "daemon/connection.h"
#include "daemon/method.h"
#include "daemon/reaper.h"

struct call {
    struct server *server;
    struct connection *connection;
    const struct method *method; /* NULL between calls */
    struct served_heap *heap;    /* with METHOD_ON_HEAP */
    json_t *parameters;
    void *state;
    bool more;   /* the caller takes several replies */
    bool oneway; /* the caller takes none */
    bool begun;
    struct settling settling;
    struct task task;
};

extern const struct protocol varlink_protocol;

/* A parameter, or `absent`. Its type has been checked, and an int is not negative. */
const char *call_string(const struct call *call, const char *name, const char *absent);
uint64_t call_integer(const struct call *call, const char *name, uint64_t absent);

/* These end the call. They take `parameters`; NULL means that there was no memory for them. */
void call_reply(struct call *call, json_t *parameters);
void call_reply_error(struct call *call, const char *error, json_t *parameters);

/* Ends the call with the io.shmheap error that matches the failure's errno value. */
void call_fail(struct call *call, const struct failure *failure);

/* Sends a reply that does not end the call. It is dropped, and false returned, if the caller did
 * not ask for more or has fallen far behind. */
bool call_reply_more(struct call *call, json_t *parameters);

/* Fails every call that is under way on a heap, before the heap goes. */
void calls_cancel(struct server *server, const struct served_heap *heap);

/* Sets a member to a count, which from a damaged segment may not fit a signed integer. */
void json_set_count(json_t *object, const char *key, uint64_t count);
