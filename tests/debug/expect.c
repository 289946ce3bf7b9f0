#include "tests/debug/expect.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    TEXT_SIZE = 16384,
    LETTERS = 26,
};

static int reports_fd = -1;

void debug_prepare(const char *options)
{
    char value[128];

    snprintf(value, sizeof(value), "continue,depth=1,%s", options);
    REQUIRE(setenv("SHMHEAP_DEBUG", value, 1) == 0);
    if (reports_fd < 0) {
        reports_fd = open("reports", O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
        REQUIRE(dup2(reports_fd, STDERR_FILENO) == STDERR_FILENO);
    }
}

shmheap *debug_connect(const char *options)
{
    debug_prepare(options);

    shmheap *heap = client_connect();

    unsetenv("SHMHEAP_DEBUG");
    return heap;
}

shmheap *debug_start(const char *options)
{
    daemon_start("16M");
    return debug_connect(options);
}

static char letter_for(long seen[LETTERS], long number)
{
    int index = 0;

    while (index < LETTERS - 1 && seen[index] != 0 && seen[index] != number)
        index++;
    seen[index] = number;
    return (char)('A' + index);
}

static bool ends_with(const char *begin, const char *end, const char *word)
{
    return (size_t)(end - begin) >= strlen(word) &&
           memcmp(end - strlen(word), word, strlen(word)) == 0;
}

char *reports_simplify(char *text)
{
    long seen[LETTERS] = {0};
    char *to = text;

    for (char *from = text; *from != '\0';) {
        if (isdigit((unsigned char)*from) &&
            (ends_with(text, to, "process ") || ends_with(text, to, "thread ")))
            *to++ = letter_for(seen, strtol(from, &from, 10));
        else if (strncmp(from, " (/", 3) == 0)
            from = strchrnul(from, '\n');
        else
            *to++ = *from++;
    }
    *to = '\0';
    return text;
}

const char *reports_take(void)
{
    static char text[TEXT_SIZE];
    ssize_t size = pread(reports_fd, text, sizeof(text) - 1, 0);

    REQUIRE(size >= 0 && ftruncate(reports_fd, 0) == 0);
    text[size] = '\0';
    return reports_simplify(text);
}

void require_text(const char *file, int line, const char *text, const char *format, ...)
{
    static char expected[TEXT_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(expected, sizeof(expected), format, arguments);
    va_end(arguments);
    if (strcmp(text, expected) == 0)
        return;
    printf("expected:\n%sfound:\n%s", expected, text);
    fflush(stdout);
    test_fail(file, line, "the text is not the one expected");
}

void require_death(int signal, void (*body)(void *context), void *context)
{
    REQUIRE(prctl(PR_SET_DUMPABLE, 0) == 0);

    int status = child_wait(child_start(body, context));

    REQUIRE(prctl(PR_SET_DUMPABLE, 1) == 0);
    REQUIRE(WIFSIGNALED(status));
    REQUIRE_EQ(WTERMSIG(status), signal);
}

struct shmheap_debug_stats debug_stats(shmheap *heap)
{
    struct shmheap_debug_stats stats = {.size = sizeof(stats)};

    REQUIRE_EQ(shmheap_debug_stat(heap, &stats), 0);
    return stats;
}

FRAME char *make(shmheap *heap, size_t size)
{
    char *block = shmheap_alloc(heap, size);

    if (!block)
        FAIL("cannot allocate %zu bytes: %s", size, shmheap_last_error());
    return block;
}

FRAME void drop(shmheap *heap, const void *block)
{
    REQUIRE_EQ(shmheap_free(heap, block), 0);
}

FRAME int misdrop(shmheap *heap, const void *block)
{
    return shmheap_free(heap, block);
}

FRAME void finish(shmheap *heap)
{
    shmheap_close(heap);
}

FRAME __attribute__((no_sanitize_address)) void poke(void *byte)
{
    *(char *)byte = 1;
}

FRAME __attribute__((no_sanitize_address)) unsigned char peek(const void *byte)
{
    return *(const unsigned char *)byte;
}
