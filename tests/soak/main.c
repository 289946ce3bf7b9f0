/* shmheap-soak [MINUTES]: see docs/testing.md.
 *
 * Nothing may outlive a soak, however it ends. Every process is killed by the kernel when its
 * parent dies, except the daemon's keeper, which leaves when its socket is gone. So a janitor waits
 * outside the process group, and removes the directory once the soak's end of a pipe closes. */
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/harness/harness.h"
#include "tests/soak/director.h"

#define LOG_FILE "log"

enum {
    LOG_SHOWN = 2048, /* bytes */
    MINUTES_DEFAULT = 20,
    MINUTES_MAX = 7 * 24 * 60,
    REMOVE_TRIES = 50,
    REMOVE_GAP_US = 100 * 1000,
    OPEN_DIRECTORIES = 4,
};

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    remove(path);
    return 0;
}

/* A process that is still dying may add a file, so one pass may not do. */
__attribute__((noreturn)) static void janitor_run(const char *directory, int cue)
{
    char unused;

    setsid();
    while (read(cue, &unused, 1) < 0 && errno == EINTR)
        continue;
    for (int i = 0; i < REMOVE_TRIES; i++) {
        nftw(directory, remove_entry, OPEN_DIRECTORIES, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
        if (access(directory, F_OK) < 0)
            _exit(0);
        usleep(REMOVE_GAP_US);
    }
    _exit(1);
}

/* Returns the descriptor to close when the directory is to go. */
static int janitor_start(const char *directory)
{
    int cue[2];

    REQUIRE(pipe2(cue, O_CLOEXEC) == 0);

    pid_t janitor = fork();

    REQUIRE(janitor >= 0);
    if (janitor == 0) {
        close(cue[1]);
        janitor_run(directory, cue[0]);
    }
    close(cue[0]);
    return cue[1];
}

/* The daemon writes a line for each kill, and only the last few can matter. */
static void run_with_log(void *seconds)
{
    REQUIRE(freopen(LOG_FILE, "a", stderr));
    setvbuf(stderr, NULL, _IONBF, 0);
    director_run(seconds);
}

static void print_end_of_log(void)
{
    FILE *log = fopen(LOG_FILE, "re");
    char line[1024];

    if (!log)
        return;
    if (fseek(log, -LOG_SHOWN, SEEK_END) < 0 || fgets(line, sizeof(line), log))
        while (fgets(line, sizeof(line), log))
            fputs(line, stderr);
    fclose(log);
}

static double seconds_parse(int argc, char **argv)
{
    char *end = NULL;
    double minutes = argc > 1 ? strtod(argv[1], &end) : MINUTES_DEFAULT;

    if (argc <= 2 && (!end || *end == '\0') && minutes > 0 && minutes <= MINUTES_MAX)
        return minutes * 60;
    fprintf(stderr, "usage: ./dev soak [MINUTES]\nMINUTES is above 0 and at most %d, such as 0.5\n",
            MINUTES_MAX);
    exit(2);
}

int main(int argc, char **argv)
{
    double seconds = seconds_parse(argc, argv);
    char pattern[PATH_MAX], directory[PATH_MAX];
    int status, verdict = -1;

    test_begin();
    snprintf(pattern, sizeof(pattern), "%s/soak-XXXXXX", getenv("TMPDIR") ?: "/tmp");
    if (!mkdtemp(pattern) || !realpath(pattern, directory) || chdir(directory) < 0) {
        fprintf(stderr, "shmheap-soak: cannot make %s: %m\n", pattern);
        return 1;
    }
    REQUIRE(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);

    int cue = janitor_start(directory);
    pid_t director = child_start(run_with_log, &seconds);

    /* Orphans come to this process, so when it has no child, nothing is left. */
    for (pid_t ended; (ended = TEMP_FAILURE_RETRY(wait(&status))) > 0;) {
        if (ended == director && verdict < 0) {
            verdict = status;
            if (verdict != 0)
                print_end_of_log();
            close(cue);
        }
    }
    if (verdict != 0)
        fprintf(stderr, "shmheap-soak: failed: %s\n", test_failure() ?: "it was killed");
    return verdict != 0;
}
