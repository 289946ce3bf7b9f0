/* A client to be traced, built without frame pointers. Its arguments are the steps that it takes.
 * The tests find a line by the comment that ends it. */
#include <pthread.h>
#include <shmheap.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define STEP __attribute__((noinline)) static void

enum {
    PAGE = 4096,
    MESSAGES = 20,
};

static shmheap *heap;

static void *need(void *result)
{
    if (!result) {
        fprintf(stderr, "%s\n", shmheap_last_error());
        exit(EXIT_FAILURE);
    }
    return result;
}

static void require(int status)
{
    need(status == 0 ? heap : NULL);
}

static sigset_t resume_signal(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    return signals;
}

STEP pause_step(void)
{
    sigset_t signals = resume_signal();

    puts("paused");
    fflush(stdout);
    while (sigwaitinfo(&signals, NULL) < 0)
        continue;
}

__attribute__((always_inline)) static inline void *entry_new(void)
{
    return need(shmheap_alloc(heap, 1000)); /* the leak */
}

/* Its alloca() makes the walk depend on a frame pointer that deeper frames have saved. */
STEP request_serve(int round)
{
    volatile char *scratch = __builtin_alloca((size_t)round + 1);
    void *buffer = need(shmheap_alloc(heap, 5000));

    *scratch = 0;
    if (round % 4 == 0)
        entry_new(); /* the inlined call */
    require(shmheap_free(heap, buffer));
}

STEP leak(void)
{
    for (volatile int round = 0; round < 400; round++)
        request_serve(round); /* the outer call */
}

static void *thread_leak(void *unused)
{
    leak();
    return unused;
}

STEP leak_in_thread(void)
{
    pthread_t thread;

    require(pthread_create(&thread, NULL, thread_leak, NULL));
    require(pthread_join(thread, NULL));
}

STEP hold_runs(void)
{
    for (volatile int i = 0; i < 3; i++)
        need(shmheap_calloc(heap, 10, 10000));
}

STEP vary(void)
{
    void *block = need(shmheap_aligned_alloc(heap, 256, 40));

    block = need(shmheap_realloc(heap, block, 200));
    block = need(shmheap_realloc(heap, block, 300000));
    block = need(shmheap_realloc(heap, block, 200000));
    require(shmheap_free(heap, block));
    need(shmheap_alloc(heap, 0));
}

STEP send_step(void)
{
    shmheap_channel *channel = need(shmheap_channel_open(heap, "work", NULL));

    for (volatile int i = 0; i < MESSAGES; i++)
        require(shmheap_send(channel, need(shmheap_alloc(heap, 64)), 64, -1)); /* the message */
}

STEP receive_all_but_one(void)
{
    shmheap_channel *channel = need(shmheap_channel_open(heap, "work", NULL));

    for (int i = 1; i < MESSAGES; i++)
        require(shmheap_free(heap, need(shmheap_recv(channel, NULL, -1))));
}

/* Leaves a gap below a block that only a name holds, for compaction to close. */
STEP publish(void)
{
    void *gap = need(shmheap_alloc(heap, 4 << 20));
    void *block = need(shmheap_alloc(heap, 1 << 20)); /* the named block */

    require(shmheap_publish(heap, "kept", block, 1 << 20));
    require(shmheap_free(heap, block));
    require(shmheap_free(heap, gap));
}

STEP touch(void)
{
    volatile char *block = need(shmheap_alloc(heap, 300 * PAGE));
    volatile char *outside =
        mmap(NULL, 500 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    for (size_t page = 0; page < 300; page++)
        block[page * PAGE] = 1; /* the first touch */
    for (size_t page = 0; page < 500; page++)
        outside[page * PAGE] = 1;
}

/* The child takes the remaining steps. */
STEP fork_step(void)
{
    pid_t child = fork();

    if (child > 0) {
        sigset_t signals = resume_signal();

        sigaddset(&signals, SIGCHLD);
        sigprocmask(SIG_BLOCK, &signals, NULL);
        while (waitpid(child, NULL, WNOHANG) == 0)
            if (sigwaitinfo(&signals, NULL) == SIGUSR1)
                kill(child, SIGUSR1);
        exit(EXIT_SUCCESS);
    }
}

STEP rename_step(void)
{
    require(pthread_setname_np(pthread_self(), "a;b\n\033[31m"));
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*take)(void);
    } steps[] = {
        {"fork", fork_step},     {"hold-runs", hold_runs},
        {"leak", leak},          {"leak-in-thread", leak_in_thread},
        {"pause", pause_step},   {"publish", publish},
        {"rename", rename_step}, {"receive", receive_all_but_one},
        {"send", send_step},     {"touch", touch},
        {"vary", vary},
    };
    sigset_t signals = resume_signal();

    sigprocmask(SIG_BLOCK, &signals, NULL);
    heap = need(shmheap_connect(getenv("SUBJECT_HEAP"), NULL));
    for (int i = 1; i < argc; i++)
        for (size_t step = 0; step < sizeof(steps) / sizeof(*steps); step++)
            if (strcmp(argv[i], steps[step].name) == 0)
                steps[step].take();
    return EXIT_SUCCESS;
}
