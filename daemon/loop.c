#include "daemon/loop.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "daemon/poller.h"

/* Steps shorter than this are repeated, so that polling does not cost more than the work. */
#define SLICE (500 * MICROSECOND)

/* How long a watch rests after a report that it did not ask for. */
#define WATCH_PAUSE (10 * MILLISECOND)

struct loop {
    const struct poller_type *type;
    struct poller *poller;
    struct watch **watches; /* by descriptor */
    size_t watch_capacity;
    uint32_t generation;
    TAILQ_HEAD(timer_list, timer) timers; /* soonest first */
    TAILQ_HEAD(, task) tasks;             /* in turn */
    struct task *running;
    bool quit;
};

static bool loop_open_poller(struct loop *loop, struct failure *failure)
{
    static const struct poller_type *const types[] = {&poller_uring, &poller_epoll};
    const char *wanted = getenv("SHMHEAPD_LOOP");

    if (wanted && !wanted[0])
        wanted = NULL;
    failure_set(failure, EINVAL, "SHMHEAPD_LOOP must be io_uring or epoll");
    for (size_t i = 0; i < sizeof types / sizeof(void *); i++) {
        if (wanted && strcmp(wanted, types[i]->name) != 0)
            continue;
        loop->type = types[i];
        errno = -loop->type->open(&loop->poller);
        if (errno == 0)
            return true;
        failure_from_errno(failure, "use %s", loop->type->name);
    }
    return false;
}

struct loop *loop_new(struct failure *failure)
{
    struct loop *loop = calloc(1, sizeof *loop);
    if (!loop) {
        failure_from_errno(failure, "make the event loop");
        return NULL;
    }
    TAILQ_INIT(&loop->timers);
    TAILQ_INIT(&loop->tasks);
    if (!loop_open_poller(loop, failure)) {
        free(loop);
        return NULL;
    }
    return loop;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    loop->type->close(loop->poller);
    free(loop->watches);
    free(loop);
}

const char *loop_name(const struct loop *loop)
{
    return loop->type->name;
}

int64_t loop_processor_time(void)
{
    struct timespec spent;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &spent);
    return spent.tv_sec * SECOND + spent.tv_nsec;
}

int64_t loop_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

/* A token is a descriptor and a generation, so an event that outlives its watch finds nothing, even
 * after the descriptor's number has been used again. */
static uint64_t token_new(struct loop *loop, int fd)
{
    loop->generation = loop->generation % UINT32_MAX + 1;
    return (uint64_t)loop->generation << 32 | (uint32_t)fd;
}

static struct watch *token_find(const struct loop *loop, uint64_t token)
{
    struct watch *watch = loop->watches[(uint32_t)token];
    return watch && watch->token == token ? watch : NULL;
}

static bool loop_reserve(struct loop *loop, size_t fd)
{
    if (fd < loop->watch_capacity)
        return true;
    size_t capacity = 2 * fd + 64;
    struct watch **watches = reallocarray(loop->watches, capacity, sizeof(struct watch *));
    if (!watches)
        return false;
    while (loop->watch_capacity < capacity)
        watches[loop->watch_capacity++] = NULL;
    loop->watches = watches;
    return true;
}

int watch_start(struct watch *watch, struct loop *loop, int fd, uint32_t events,
                void (*ready)(struct watch *watch, uint32_t events))
{
    watch->ready = ready;
    if (watch->loop && watch->fd == fd && watch->events == events)
        return 0;
    watch_stop(watch);
    if (!loop_reserve(loop, (size_t)fd))
        return -ENOMEM;

    watch->fd = fd;
    watch->events = events;
    watch->token = token_new(loop, fd);
    int result = loop->type->add(loop->poller, fd, events, watch->token);
    if (result == 0) {
        watch->loop = loop;
        loop->watches[fd] = watch;
    }
    return result;
}

void watch_stop(struct watch *watch)
{
    struct loop *loop = watch->loop;
    if (!loop)
        return;
    timer_stop(&watch->pause);
    loop->type->remove(loop->poller, watch->fd, watch->token);
    loop->watches[watch->fd] = NULL;
    watch->loop = NULL;
}

static void watch_resume(struct timer *pause)
{
    struct watch *watch = container_of(pause, struct watch, pause);
    struct loop *loop = watch->loop;
    if (loop->type->rearm(loop->poller, watch->fd, watch->events, watch->token) < 0)
        timer_start(pause, loop, WATCH_PAUSE, watch_resume);
}

static void loop_dispatch(struct loop *loop, const struct poller_event *event)
{
    struct watch *watch = token_find(loop, event->token);
    if (!watch)
        return;

    /* io_uring reports a peer's half-close whether or not it was asked to, and again at once. */
    uint32_t events = event->events & (watch->events | POLLHUP | POLLERR | POLLNVAL);
    if (!events) {
        timer_start(&watch->pause, loop, WATCH_PAUSE, watch_resume);
        return;
    }
    watch->ready(watch, events);
    watch = token_find(loop, event->token);
    if (watch)
        watch_resume(&watch->pause);
}

void timer_start(struct timer *timer, struct loop *loop, int64_t delay,
                 void (*fire)(struct timer *timer))
{
    timer_stop(timer);
    timer->loop = loop;
    timer->due = loop_now() + delay;
    timer->fire = fire;

    struct timer *earlier = TAILQ_LAST(&loop->timers, timer_list);
    while (earlier && earlier->due > timer->due)
        earlier = TAILQ_PREV(earlier, timer_list, link);
    if (earlier)
        TAILQ_INSERT_AFTER(&loop->timers, earlier, timer, link);
    else
        TAILQ_INSERT_HEAD(&loop->timers, timer, link);
}

void timer_stop(struct timer *timer)
{
    if (timer->loop)
        TAILQ_REMOVE(&timer->loop->timers, timer, link);
    timer->loop = NULL;
}

static void loop_fire_timers(struct loop *loop)
{
    int64_t now = loop_now();
    struct timer *timer;
    while ((timer = TAILQ_FIRST(&loop->timers)) && timer->due < now) {
        timer_stop(timer);
        timer->fire(timer);
    }
}

void task_start(struct task *task, struct loop *loop, void (*step)(struct task *task))
{
    task->step = step;
    if (!task->loop)
        TAILQ_INSERT_TAIL(&loop->tasks, task, link);
    task->loop = loop;
}

void task_stop(struct task *task)
{
    struct loop *loop = task->loop;
    if (!loop)
        return;
    TAILQ_REMOVE(&loop->tasks, task, link);
    if (loop->running == task)
        loop->running = NULL;
    task->loop = NULL;
}

static void loop_run_slice(struct loop *loop)
{
    struct task *task = TAILQ_FIRST(&loop->tasks);
    if (!task)
        return;
    TAILQ_REMOVE(&loop->tasks, task, link);
    TAILQ_INSERT_TAIL(&loop->tasks, task, link);

    int64_t end = loop_now() + SLICE;
    loop->running = task;
    do {
        task->step(task);
    } while (loop->running && loop_now() < end);
}

static int64_t loop_timeout(const struct loop *loop)
{
    if (!TAILQ_EMPTY(&loop->tasks))
        return 0;
    if (TAILQ_EMPTY(&loop->timers))
        return -1;
    int64_t left = TAILQ_FIRST(&loop->timers)->due - loop_now();
    return left > 0 ? left : 0;
}

int loop_run(struct loop *loop)
{
    for (loop->quit = false; !loop->quit;) {
        struct poller_event ready[POLLER_BATCH];
        int count = loop->type->wait(loop->poller, loop_timeout(loop), ready);
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++)
            loop_dispatch(loop, &ready[i]);
        loop_fire_timers(loop);
        loop_run_slice(loop);
    }
    return 0;
}

void loop_quit(struct loop *loop)
{
    loop->quit = true;
}
