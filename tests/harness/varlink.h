/* Speaking to the daemon's socket directly, and running a case on each of its event loops. */
#pragma once

#include <jansson.h>
#include <stddef.h>

#include "common/hello.h"
#include "tests/harness/test.h"

/* Defines the cases NAME_on_io_uring and NAME_on_epoll. */
#define TEST_ON_BOTH_LOOPS(name)                                                                   \
    static void name(void);                                                                        \
    TEST(name##_on_io_uring)                                                                       \
    {                                                                                              \
        loop_force("io_uring");                                                                    \
        name();                                                                                    \
    }                                                                                              \
    TEST(name##_on_epoll)                                                                          \
    {                                                                                              \
        loop_force("epoll");                                                                       \
        name();                                                                                    \
    }                                                                                              \
    static void name(void)

/* Makes later daemons use this loop. Skips the case if the kernel refuses it. */
void loop_force(const char *name);

void socket_send(int fd, const void *data, size_t size);

/* Requires that the daemon hangs up, after whatever it still has to say. Closes `fd`. */
void socket_require_end(int fd);

/* Sends the text and its NUL. */
void varlink_send(int fd, const char *text);

/* The next whole reply, to be released with json_decref(). */
json_t *varlink_receive(int fd);

/* Calls a method on a connection of its own, and returns the reply's text until the next call.
 * `parameters` is JSON, and in both "'" stands for a double quote. */
const char *varlink_call(const char *method, const char *parameters);

/* The next reply in that same form. */
const char *varlink_receive_text(int fd);

/* A good request for the default heap. */
struct hello_request hello_request_new(void);

/* Requires a whole reply. Descriptors that come with it are closed. */
struct hello_reply hello_receive(int fd);
