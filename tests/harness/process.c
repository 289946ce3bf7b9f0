#include "tests/harness/process.h"

#include <fcntl.h>
#include <glob.h>
#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "tests/harness/daemon.h"
#include "tests/harness/test.h"

uint64_t process_cpu_ns(pid_t pid)
{
    clockid_t clock;
    struct timespec used;
    REQUIRE_EQ(clock_getcpuclockid(pid, &clock), 0);
    REQUIRE(clock_gettime(clock, &used) == 0);
    return (uint64_t)used.tv_sec * 1000000000 + (uint64_t)used.tv_nsec;
}

int daemon_open_segment(const char *heap_name)
{
    char pattern[64], wanted[128];
    glob_t links;
    int fd = -1;

    snprintf(pattern, sizeof pattern, "/proc/%d/fd/*", daemon_pid());
    snprintf(wanted, sizeof wanted, "/memfd:shmheap:%s (deleted)", heap_name);
    REQUIRE_EQ(glob(pattern, 0, NULL, &links), 0);
    for (size_t i = 0; i < links.gl_pathc && fd < 0; i++) {
        char target[sizeof wanted] = "";
        if (readlink(links.gl_pathv[i], target, sizeof target - 1) > 0 && !strcmp(target, wanted))
            fd = open(links.gl_pathv[i], O_RDWR | O_CLOEXEC);
    }
    globfree(&links);
    REQUIRE(fd >= 0);
    return fd;
}

void *daemon_map_segment(const char *heap_name, size_t *size)
{
    int fd = daemon_open_segment(heap_name);
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0);
    *size = (size_t)status.st_size;
    void *segment = mmap(NULL, *size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    REQUIRE(segment != MAP_FAILED);
    close(fd);
    return segment;
}

void file_write(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    REQUIRE(file);
    REQUIRE(fputs(text, file) >= 0);
    REQUIRE(fclose(file) == 0);
}

uint64_t file_resident_bytes(int fd)
{
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0);
    return (uint64_t)status.st_blocks * S_BLKSIZE;
}

void users_require(void)
{
    if (geteuid() != 0)
        atf_tc_skip("changing users needs root");
    REQUIRE(chmod(".", 0711) == 0);
}

void user_become(uid_t uid, gid_t extra)
{
    REQUIRE(setgroups(extra != 0, &extra) == 0);
    REQUIRE(setresgid(uid, uid, uid) == 0);
    REQUIRE(setresuid(uid, uid, uid) == 0);
    /* A change of user clears both of these. */
    REQUIRE(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    REQUIRE(prctl(PR_SET_DUMPABLE, 1) == 0);
    /* The directories above the test's may be closed to this user. */
    REQUIRE(setenv("SHMHEAP_SOCKET", "socket", 1) == 0);
}
