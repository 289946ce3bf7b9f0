#include "tests/harness/child.h"

#include <dirent.h>
#include <limits.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/harness/test.h"

/* How often a wait at a gate looks up to see whether a child has failed. */
enum {
    GATE_POLL_NS = 100 * 1000 * 1000
};

pid_t child_start(void (*body)(void *context), void *context)
{
    pid_t parent = getpid();

    fflush(NULL);
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child > 0)
        return child;

    REQUIRE(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    /* The parent may have died before that took effect. One in an outer pid namespace reads as 0.
     */
    if (getppid() != parent && getppid() != 0)
        _exit(1);
    body(context);
    fflush(NULL);
    _exit(0);
}

void child_run(void (*body)(void *context), void *context)
{
    child_join(child_start(body, context));
}

static int child_status(pid_t child, int options)
{
    int status = 0;

    REQUIRE(TEMP_FAILURE_RETRY(waitpid(child, &status, options)) == child);
    test_poll_children();
    return status;
}

int child_wait(pid_t child)
{
    return child_status(child, 0);
}

void child_join(pid_t child)
{
    int status = child_wait(child);

    if (WIFSIGNALED(status))
        FAIL("child %d was ended by signal %d", child, WTERMSIG(status));
    if (WEXITSTATUS(status) != 0)
        FAIL("child %d exited with %d", child, WEXITSTATUS(status));
}

void child_signal(pid_t child, int signal)
{
    siginfo_t unused;

    /* Until a child is reaped its pid cannot pass to another process. */
    if (child <= 0 || waitid(P_PID, (id_t)child, &unused, WEXITED | WNOHANG | WNOWAIT) < 0)
        FAIL("will not signal %d, which is not an unreaped child", child);
    REQUIRE(kill(child, signal) == 0);
}

void child_kill(pid_t child)
{
    child_signal(child, SIGKILL);
    int status = child_wait(child);
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL)
        FAIL("child %d had already ended, with wait status %#x", child, status);
}

void child_stop(pid_t child)
{
    child_signal(child, SIGSTOP);
    int status = child_status(child, WUNTRACED);
    if (!WIFSTOPPED(status))
        FAIL("child %d had already ended, with wait status %#x", child, status);
}

void child_continue(pid_t child)
{
    child_signal(child, SIGCONT);
}

void child_park(void)
{
    for (;;)
        pause();
}

pthread_t thread_start(void *(*body)(void *context), void *context)
{
    pthread_t thread;

    REQUIRE_EQ(pthread_create(&thread, NULL, body, context), 0);
    return thread;
}

void *thread_join(pthread_t thread)
{
    void *result = NULL;

    REQUIRE_EQ(pthread_join(thread, &result), 0);
    return result;
}

void *shared_new(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    REQUIRE(memory != MAP_FAILED);
    return memory;
}

void gate_open(struct gate *gate)
{
    atomic_fetch_add(&gate->count, 1);
    syscall(SYS_futex, &gate->count, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void gate_wait(struct gate *gate, unsigned count)
{
    const struct timespec slice = {.tv_nsec = GATE_POLL_NS};
    uint64_t began = test_now_ns();
    unsigned seen;

    while ((seen = atomic_load(&gate->count)) < count) {
        if (syscall(SYS_futex, &gate->count, FUTEX_WAIT, seen, &slice, NULL, 0) < 0 &&
            errno == ETIMEDOUT)
            test_pause(__FILE__, __LINE__, "a gate to open", began);
    }
}

size_t descriptor_count(pid_t pid)
{
    char path[64];
    size_t count = 0;

    snprintf(path, sizeof(path), "/proc/%d/fd", pid);
    DIR *directory = opendir(path);
    REQUIRE(directory);
    for (const struct dirent *entry; (entry = readdir(directory));)
        count += entry->d_name[0] != '.';
    closedir(directory);
    return count;
}
