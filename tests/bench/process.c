#include "tests/bench/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/measure.h"

void fail(const char *format, ...)
{
    va_list arguments;

    fputs("bench: ", stderr);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}

pid_t process_fork(void (*body)(void *context), void *context)
{
    pid_t parent = getpid();

    fflush(NULL);
    pid_t pid = fork();
    if (pid < 0)
        fail("cannot fork: %s", strerror(errno));
    if (pid > 0)
        return pid;

    if (prctl(PR_SET_PDEATHSIG, SIGTERM) < 0 || getppid() != parent)
        _exit(EXIT_FAILURE);
    body(context);
    exit(EXIT_SUCCESS);
}

struct command {
    const char *const *argv;
    int output;
};

static void command_exec(void *context)
{
    const struct command *command = context;

    measure_unpin();
    dup2(command->output, STDOUT_FILENO);
    execvp(command->argv[0], (char *const *)command->argv);
    fail("cannot run %s: %s", command->argv[0], strerror(errno));
}

FILE *process_open(const char *const *argv, pid_t *pid)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        fail("cannot make a pipe: %s", strerror(errno));
    *pid = process_fork(command_exec, &(struct command){argv, ends[1]});
    close(ends[1]);

    FILE *output = fdopen(ends[0], "r");
    if (!output)
        fail("cannot read from %s: %s", argv[0], strerror(errno));
    return output;
}

void process_wait(pid_t pid, const char *what)
{
    int status;

    if (waitpid(pid, &status, 0) < 0)
        fail("cannot wait for %s: %s", what, strerror(errno));
    if (WIFSIGNALED(status))
        fail("%s was ended by a signal: %s", what, strsignal(WTERMSIG(status)));
    if (WEXITSTATUS(status) != 0)
        fail("%s exited with status %d", what, WEXITSTATUS(status));
}

void process_end(pid_t pid, int signal_number)
{
    kill(pid, signal_number);
    waitpid(pid, NULL, 0);
}

void process_read_figures(const char *const *argv, double *figures)
{
    char line[256] = "", *next = line;
    pid_t pid;
    FILE *output = process_open(argv, &pid);
    bool answered = fgets(line, sizeof(line), output) != NULL;

    process_wait(pid, argv[0]);
    fclose(output);
    for (size_t i = 0; i < FIGURES_MAX; i++)
        figures[i] = strtod(next, &next);
    if (!answered || next == line)
        fail("%s printed no figures", argv[0]);
}

void *process_sparse_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        fail("cannot map %zu bytes: %s", size, strerror(errno));
    return memory;
}

void *process_shared_memory(size_t size)
{
    return memset(process_sparse_memory(size), 0, size);
}
