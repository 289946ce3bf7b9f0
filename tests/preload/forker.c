/* Checks malloc's promise over fork, three generations deep: the child starts with its parent's
 * bytes, and neither sees what the other then writes, resizes or frees. */
#include <err.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    BLOCKS = 48,
    GENERATIONS = 3
};

static unsigned char *blocks[BLOCKS];

/* From 1 byte to 3 MiB. */
static size_t size_of(int index)
{
    return ((size_t)1 << (index % 21)) * (1 + index % 3);
}

static void paint(int colour)
{
    for (int i = 0; i < BLOCKS; i++)
        memset(blocks[i], colour + i, size_of(i));
}

static void require_painted(int colour, const char *when)
{
    for (int i = 0; i < BLOCKS; i++) {
        if (malloc_usable_size(blocks[i]) < size_of(i))
            errx(1, "%s, block %d has shrunk", when, i);
        for (size_t at = 0; at < size_of(i); at++)
            if (blocks[i][at] != (unsigned char)(colour + i))
                errx(1, "%s, byte %zu of block %d is wrong", when, at, i);
    }
}

/* Resizes a third of the blocks, replaces a third, and keeps the rest, contents intact. */
static void rearrange(void)
{
    for (int i = 0; i < BLOCKS; i++) {
        unsigned char *old = blocks[i];

        if (i % 3 == 2)
            continue;
        blocks[i] = i % 3 == 0 ? realloc(old, 2 * size_of(i)) : malloc(size_of(i));
        if (!blocks[i])
            err(1, "cannot allocate");
        if (i % 3 == 1) {
            memcpy(blocks[i], old, size_of(i));
            free(old);
        }
    }
}

/* Returns in the child. The parent waits for it and exits. */
static void descend(int colour)
{
    int repainted[2], status;
    char nothing;

    paint(colour);
    if (pipe(repainted) < 0)
        err(1, "cannot make a pipe");

    pid_t child = fork();
    if (child < 0)
        err(1, "cannot fork");
    if (child == 0) {
        close(repainted[1]);
        if (read(repainted[0], &nothing, 1) != 0)
            err(1, "cannot wait for the parent");
        require_painted(colour, "after the parent wrote");
        rearrange();
        require_painted(colour, "after the child rearranged");
        return;
    }
    paint(colour + 1);
    close(repainted[1]);
    if (waitpid(child, &status, 0) < 0 || status != 0)
        errx(1, "the child failed");
    require_painted(colour + 1, "after the child wrote");
    exit(0);
}

int main(void)
{
    for (int i = 0; i < BLOCKS; i++)
        if (!(blocks[i] = i % 2 ? calloc(1, size_of(i)) : memalign(256, size_of(i))))
            err(1, "cannot allocate");
    for (int generation = 0; generation < GENERATIONS; generation++)
        descend(2 * generation);
    paint(2 * GENERATIONS);
    return 0;
}
