/* Forked children, threads, and the means to keep in step with them. */
#pragma once

#include <pthread.h>
#include <stddef.h>
#include <sys/types.h>

#ifdef __cplusplus
using std::atomic_uint;
#else
#include <stdatomic.h>
#endif

/* Runs `body` in a forked child, which then exits with 0 and without closing anything. The child is
 * killed when the calling thread ends. */
pid_t child_start(void (*body)(void *context), void *context);

/* Starts a child and joins it. */
void child_run(void (*body)(void *context), void *context);

/* Waits for the child to end and returns its wait status. */
int child_wait(pid_t child);

/* Waits for the child to end and requires that it exited with 0. */
void child_join(pid_t child);

/* Fails, and sends nothing, unless this is a child of the caller that has not been reaped. */
void child_signal(pid_t child, int signal);

/* Sends SIGKILL and requires that this is what ended the child. */
void child_kill(pid_t child);

/* Sends SIGSTOP and returns once the child has stopped. */
void child_stop(pid_t child);
void child_continue(pid_t child);

/* Sleeps until killed. */
__attribute__((noreturn)) void child_park(void);

pthread_t thread_start(void *(*body)(void *context), void *context);
void *thread_join(pthread_t thread);

/* Zeroed memory that is shared with children forked later. */
void *shared_new(size_t size);

/* A counter that only rises. In shared memory it works between processes. Zero is ready for use. */
struct gate {
    atomic_uint count;
};

void gate_open(struct gate *gate);

/* Waits until the gate has been opened `count` times. */
void gate_wait(struct gate *gate, unsigned count);

/* The number of descriptors that a process has open. */
size_t descriptor_count(pid_t pid);
