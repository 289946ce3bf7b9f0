/* Reads a file into the heap, publishes it, and then allocates and frees until it is killed.
 * Prints the file's length and ref, and how many other blocks it holds. */
#include <err.h>
#include <inttypes.h>
#include <shmheap.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SCRATCH_BLOCKS = 100000
};

static void *checked(void *result)
{
    if (!result)
        errx(1, "%s", shmheap_last_error());
    return result;
}

/* The kernel writes straight into the block. A file may be longer than it said it was. */
static void *read_into_heap(shmheap *heap, int file, size_t *length)
{
    struct stat status;

    if (fstat(file, &status) < 0)
        err(1, "cannot examine the file");

    size_t capacity = (size_t)status.st_size + 1;
    char *block = checked(shmheap_alloc(heap, capacity));

    *length = 0;
    for (ssize_t got; (got = read(file, block + *length, capacity - *length)) != 0;) {
        if (got < 0)
            err(1, "cannot read the file");
        *length += (size_t)got;
        if (*length == capacity)
            block = checked(shmheap_realloc(heap, block, capacity *= 2));
    }
    return block;
}

static void replace(shmheap *heap, void **slot)
{
    void *fresh = checked(shmheap_alloc(heap, 16 + (size_t)random() % 1000));

    shmheap_free(heap, *slot);
    *slot = fresh;
}

int main(int argc, char **argv)
{
    static void *scratch[SCRATCH_BLOCKS];
    size_t length;

    if (argc != 2)
        errx(2, "usage: demo-writer NAME < FILE");

    shmheap *heap = checked(shmheap_connect(NULL, NULL));
    void *contents = read_into_heap(heap, STDIN_FILENO, &length);
    if (shmheap_publish(heap, argv[1], contents, length) < 0)
        errx(1, "%s", shmheap_last_error());

    for (size_t i = 0; i < SCRATCH_BLOCKS; i++)
        replace(heap, &scratch[i]);
    printf("%zu %#" PRIx64 " %d\n", length, shmheap_share(heap, contents), SCRATCH_BLOCKS);
    fflush(stdout);

    for (;;)
        replace(heap, &scratch[random() % SCRATCH_BLOCKS]);
}
