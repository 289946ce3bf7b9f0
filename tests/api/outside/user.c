/* A program that knows only the installed header. It is also compiled as C++. */
#include <shmheap.h>
#include <stdio.h>
#include <string.h>

/* The library has a function of this name inside, which must not clash. */
int heap_open(void);

int heap_open(void)
{
    return 0;
}

int main(int argc, char **argv)
{
    shmheap *heap = shmheap_connect(NULL, NULL);
    size_t length = strlen(argv[argc - 1]);
    void *block = heap ? shmheap_alloc(heap, length) : NULL;

    if (!block || shmheap_publish(heap, "greeting", block, length) != 0) {
        fprintf(stderr, "%s\n", shmheap_last_error());
        return 1;
    }
    memcpy(block, argv[argc - 1], length);
    shmheap_close(heap);
    puts(shmheap_version());
    return heap_open();
}
