#include "tests/harness/test.h"

#include <shmheap.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "tests/harness/child.h"

enum {
    MESSAGE_SIZE = 2048,
    PAUSE_MIN_NS = 20 * 1000,
    PAUSE_MAX_NS = 20 * 1000 * 1000,
};

/* Shared by a case and all its children. The first failure wins. */
struct verdict {
    atomic_bool claimed;
    atomic_bool failed; /* set once the message is whole */
    char message[MESSAGE_SIZE];
    char context[MESSAGE_SIZE / 4];
};

static struct verdict private_verdict; /* for programs that never call test_begin() */
static struct verdict *verdict = &private_verdict;
static pid_t case_pid;

void test_begin(void)
{
    case_pid = getpid();
    verdict = shared_new(sizeof(*verdict));
    setvbuf(stdout, NULL, _IOLBF, 0);
}

void test_context(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(verdict->context, sizeof(verdict->context), format, arguments);
    va_end(arguments);
}

__attribute__((noreturn)) static void test_end(const char *message)
{
    if (getpid() == case_pid)
        atf_tc_fail("%s", message);
    _exit(1);
}

void test_fail(const char *file, int line, const char *format, ...)
{
    char reason[MESSAGE_SIZE / 2];
    char message[MESSAGE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(reason, sizeof(reason), format, arguments);
    va_end(arguments);
    snprintf(message, sizeof(message), "%s:%d: %s%s%s", file, line, reason,
             verdict->context[0] ? "; during " : "", verdict->context);
    fprintf(stderr, "%s\n", message);

    /* Kyua wants the reason on one line. */
    for (char *newline = message; (newline = strchr(newline, '\n'));)
        *newline = ' ';
    if (!atomic_exchange(&verdict->claimed, true)) {
        memcpy(verdict->message, message, sizeof(message));
        atomic_store(&verdict->failed, true);
    }
    test_end(atomic_load(&verdict->failed) ? verdict->message : message);
}

void test_fail_call(const char *file, int line, const char *condition)
{
    test_fail(file, line, "%s is false (errno: %m; shmheap: %s)", condition, shmheap_last_error());
}

void test_require_contains(const char *file, int line, const char *text, const char *part)
{
    if (!text || !strstr(text, part))
        test_fail(file, line, "\"%s\" is not in \"%s\"", part, text ? text : "(null)");
}

void test_poll_children(void)
{
    if (atomic_load(&verdict->failed))
        test_end(verdict->message);
}

const char *test_failure(void)
{
    return atomic_load(&verdict->failed) ? verdict->message : NULL;
}

const char *test_failure_of(void (*body)(void *context), void *context)
{
    struct verdict *outer = verdict;
    struct verdict *inner = shared_new(sizeof(*inner));

    verdict = inner;
    pid_t child = child_start(body, context);
    verdict = outer;
    child_wait(child);
    if (!atomic_load(&inner->failed))
        FAIL("something that should have failed did not");
    return inner->message;
}

uint64_t test_now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

void test_pause(const char *file, int line, const char *condition, uint64_t began_ns)
{
    uint64_t waited_ns = test_now_ns() - began_ns;

    test_poll_children();
    if (waited_ns / 1000000000 >= TEST_PATIENCE_S)
        test_fail(file, line, "timed out waiting for %s", condition);

    /* Backing off in proportion keeps short waits short and long ones cheap. */
    uint64_t pause_ns = PAUSE_MIN_NS + waited_ns / 8;
    struct timespec pause = {.tv_nsec = pause_ns < PAUSE_MAX_NS ? (long)pause_ns : PAUSE_MAX_NS};
    nanosleep(&pause, NULL);
}
