#include "tests/harness/daemon.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/harness/child.h"
#include "tests/harness/test.h"
#include "tests/harness/varlink.h"

enum {
    ARGUMENTS_MAX = 32
};

static pid_t running;
static pid_t starter; /* a child may start a daemon of its own, in another directory */

static void daemon_exec(void *argv)
{
    execv(DAEMON_PROGRAM, argv);
    FAIL("cannot run %s: %m", DAEMON_PROGRAM);
}

static int daemon_try_dial(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *path = getenv("SHMHEAP_SOCKET");
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    REQUIRE(fd >= 0 && path);
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    if (connect(fd, (const struct sockaddr *)&address, sizeof(address)) == 0)
        return fd;
    close(fd);
    return -1;
}

/* A reply, unlike an accepted connection, shows that the event loop is running. */
static bool daemon_answers(void)
{
    static const char call[] = "{\"method\":\"org.varlink.service.GetInfo\"}";
    char reply[1024];
    int status;

    if (waitpid(running, &status, WNOHANG) == running)
        FAIL("shmheapd ended while starting, with wait status %#x", status);
    int fd = daemon_try_dial();
    if (fd < 0)
        return false;
    bool answered = send(fd, call, sizeof(call), MSG_NOSIGNAL) == sizeof(call) &&
                    recv(fd, reply, sizeof(reply), 0) > 0;
    close(fd);
    return answered;
}

void daemon_start_with(const char *const arguments[])
{
    const char *argv[ARGUMENTS_MAX] = {"shmheapd"};
    struct sockaddr_un address;
    char directory[sizeof(address.sun_path) - sizeof("/socket")];

    REQUIRE(running == 0 || starter != getpid());
    starter = getpid();
    for (size_t i = 0; arguments[i]; i++) {
        REQUIRE(i + 2 < ARGUMENTS_MAX);
        argv[i + 1] = arguments[i];
    }
    REQUIRE(getcwd(directory, sizeof(directory)));
    snprintf(address.sun_path, sizeof(address.sun_path), "%s/socket", directory);
    REQUIRE(setenv("SHMHEAP_SOCKET", address.sun_path, 1) == 0);

    running = child_start(daemon_exec, argv);
    WAIT_FOR(daemon_answers());
}

void daemon_start(const char *size)
{
    daemon_start_with((const char *const[]){"--size", size, NULL});
}

void daemon_stop(void)
{
    REQUIRE(running != 0);
    child_signal(running, SIGTERM);
    child_continue(running);
    child_join(running);
    running = 0;
}

void daemon_kill(void)
{
    REQUIRE(running != 0);
    child_kill(running);
    running = 0;
}

pid_t daemon_pid(void)
{
    return running;
}

int daemon_dial(void)
{
    int fd = daemon_try_dial();

    REQUIRE(fd >= 0);
    return fd;
}

void daemon_renew_heap_with(const char *size, const char *settings)
{
    char heap[512];

    snprintf(heap, sizeof(heap), "{'heap':'default','settings':{'size':'%s'%s%s}}", size,
             settings ? "," : "", settings ?: "");
    varlink_call("io.shmheap.RemoveHeap", "{'heap':'default'}");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.CreateHeap", heap), "size_bytes");
}

shmheap *client_connect(void)
{
    shmheap *heap = shmheap_connect(NULL, NULL);

    REQUIRE(heap);
    return heap;
}
