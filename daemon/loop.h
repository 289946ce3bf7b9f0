/* The daemon's one thread: descriptors to watch, timers, and tasks that run in slices.
 *
 * Watches, timers and tasks are embedded in their owners and start out zeroed. Stopping one that is
 * not started does nothing. Any callback may stop and free any of them, its own included. */
#pragma once

#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

#include "common/failure.h"

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)

#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

struct loop;

struct timer {
    struct loop *loop; /* NULL unless started */
    TAILQ_ENTRY(timer) link;
    int64_t due;
    void (*fire)(struct timer *timer);
};

struct watch {
    struct loop *loop; /* NULL unless started */
    int fd;
    uint32_t events;
    uint64_t token;
    struct timer pause;
    void (*ready)(struct watch *watch, uint32_t events);
};

/* Long work. Between two polls one task gets one slice, so a step should take about a millisecond
 * at most. It is called again and again until something calls task_stop(). */
struct task {
    struct loop *loop; /* NULL unless started */
    TAILQ_ENTRY(task) link;
    void (*step)(struct task *task);
};

/* Uses the poller that $SHMHEAPD_LOOP names; without it, io_uring if the host allows, else epoll.
 */
struct loop *loop_new(struct failure *failure);
void loop_free(struct loop *loop);
const char *loop_name(const struct loop *loop);

/* Runs until loop_quit(). Returns 0 or -errno. */
int loop_run(struct loop *loop);
void loop_quit(struct loop *loop);

/* Nanoseconds on the monotonic clock. */
int64_t loop_now(void);

/* Nanoseconds that the daemon has spent running. */
int64_t loop_processor_time(void);

/* Calls `ready` for as long as `fd` has one of `events`, a hang-up or an error. Starting a started
 * watch changes it. Stop it before closing the descriptor. Returns 0 or -errno. */
int watch_start(struct watch *watch, struct loop *loop, int fd, uint32_t events,
                void (*ready)(struct watch *watch, uint32_t events));
void watch_stop(struct watch *watch);

/* Fires once, `delay` nanoseconds from now. Starting a started timer moves it. */
void timer_start(struct timer *timer, struct loop *loop, int64_t delay,
                 void (*fire)(struct timer *timer));
void timer_stop(struct timer *timer);

void task_start(struct task *task, struct loop *loop, void (*step)(struct task *task));
void task_stop(struct task *task);
