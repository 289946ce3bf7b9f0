/* A program for AddressSanitizer and Valgrind to watch. Its argument names the misuse. */
#include <shmheap.h>
#include <stdio.h>
#include <string.h>

static shmheap *heap;

static int overrun(volatile char *block)
{
    return block[100];
}

static int use_after_free(volatile char *block)
{
    shmheap_free(heap, (char *)block);
    return block[8];
}

static int uninitialised(volatile char *block)
{
    return block[0] == 7 ? puts("seven") : 0;
}

/* Memory goes from a block to another client, through quarantine, and to an arena. */
static int none(char *block)
{
    shmheap *other = shmheap_connect(NULL, NULL);
    shmheap_arena *arena = shmheap_arena_open(heap, NULL, NULL);
    char *theirs = shmheap_acquire(other, shmheap_share(heap, block));
    char *zeroed = shmheap_calloc(heap, 1, 50);

    memset(theirs, 7, 100);
    shmheap_close(other);
    if (block[99] != 7 || zeroed[49] != 0)
        return 1;
    shmheap_free(heap, shmheap_realloc(heap, zeroed, 50000));
    shmheap_free(heap, block);
    block = shmheap_arena_alloc(arena, 1 << 20);
    if (block)
        memset(block, 1, 1 << 20);
    shmheap_arena_close(arena);
    shmheap_close(heap);
    return !block;
}

int main(int argc, char **argv)
{
    if (argc != 2 || !(heap = shmheap_connect(NULL, NULL)))
        return 2;

    char *block = shmheap_alloc(heap, 100);

    if (strcmp(argv[1], "overrun") == 0)
        return overrun(block);
    if (strcmp(argv[1], "use_after_free") == 0)
        return use_after_free(block);
    return strcmp(argv[1], "uninitialised") == 0 ? uninitialised(block) : none(block);
}
