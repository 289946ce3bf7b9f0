/* `job TEXT` publishes the text and is killed with the heap still open; `job` prints it. */
#include <shmheap.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv)
{
    shmheap *heap = shmheap_connect(NULL, NULL);

    if (heap && argc > 1) {
        size_t length = strlen(argv[1]);
        void *block = shmheap_alloc(heap, length);

        if (block && shmheap_publish(heap, "job", memcpy(block, argv[1], length), length) == 0)
            (void)raise(SIGKILL);
    } else if (heap) {
        size_t length;
        const void *block = shmheap_lookup(heap, "job", &length);

        if (block)
            return fwrite(block, 1, length, stdout) != length;
    }
    fprintf(stderr, "%s\n", shmheap_last_error());
    return 1;
}
