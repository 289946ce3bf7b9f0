/* Looks a name up and compares its block, where it lies, with standard input. If they match,
 * prints the block's length and ref. */
#include <err.h>
#include <inttypes.h>
#include <shmheap.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv)
{
    size_t length, compared = 0;
    char expected[1 << 16];

    if (argc != 2)
        errx(2, "usage: demo-reader NAME < FILE");

    shmheap *heap = shmheap_connect(NULL, NULL);
    char *contents = heap ? shmheap_lookup(heap, argv[1], &length) : NULL;
    if (!contents)
        errx(1, "%s", shmheap_last_error());

    for (size_t got; (got = fread(expected, 1, sizeof(expected), stdin)) > 0; compared += got)
        if (got > length - compared || memcmp(contents + compared, expected, got) != 0)
            errx(1, "the block differs from the file");
    if (compared != length)
        errx(1, "the block has %zu bytes and the file %zu", length, compared);

    printf("%zu %#" PRIx64 "\n", length, shmheap_share(heap, contents));
    shmheap_free(heap, contents);
    shmheap_close(heap);
    return 0;
}
