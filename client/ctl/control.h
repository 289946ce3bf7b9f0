/* Calling the daemon over Varlink. A function that fails has printed the cause. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/un.h>

#include "client/ctl/command.h"

struct control {
    const char *heap;
    struct sockaddr_un address;
    int fd;
    bool refused; /* the last reply was an error */
    char *input;
    size_t size, capacity;
};

bool control_open(struct control *control, const struct invocation *invocation);
void control_close(struct control *control);

/* A new parameter object that names the invocation's heap. */
json_t *control_parameters(const struct control *control);

/* Calls a method of io.shmheap, taking `parameters`. With `more`, it may reply several times. */
bool control_send(struct control *control, const char *method, json_t *parameters, bool more);

/* Returns the parameters of the next reply. It waits for as long as the daemon shows signs of life.
 * `continues` may be NULL. */
json_t *control_receive(struct control *control, bool *continues);

/* Both of those, for one reply. */
json_t *control_call(struct control *control, const char *method, json_t *parameters);

/* One call on a connection of its own. NULL `parameters` name only the invocation's heap. */
json_t *control_call_once(const struct invocation *invocation, const char *method,
                          json_t *parameters);

/* A whole command: makes that call, then prints the reply, or its `member` if that is not NULL, as
 * JSON or through `print`. Returns the exit status. */
int control_show(const struct invocation *invocation, const char *method, json_t *parameters,
                 const char *member, void (*print)(const json_t *value));
