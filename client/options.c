#include "client/options.h"

#include <errno.h>
#include <string.h>

#include "client/error.h"

/* A larger size is garbage, and not a struct of a later release. */
enum {
    OPTIONS_SIZE_MAX = 4096
};

static int read_size(const void *theirs, const char *whose, size_t *size)
{
    memcpy(size, theirs, sizeof(*size));
    if (*size < sizeof(*size) || *size > OPTIONS_SIZE_MAX)
        return error_format(EINVAL, "the %s' size field is %zu; set it to their sizeof", whose,
                            *size);
    return 0;
}

int options_read(void *ours, size_t our_size, const void *theirs)
{
    const unsigned char *bytes = theirs;
    size_t size;

    memset(ours, 0, our_size);
    if (!theirs)
        return 0;
    if (read_size(theirs, "options", &size) < 0)
        return -errno;
    for (size_t i = our_size; i < size; i++)
        if (bytes[i] != 0)
            return error_format(EINVAL,
                                "an option is set that libshmheap %s does not know; upgrade it",
                                SHMHEAP_VERSION);
    memcpy(ours, theirs, size < our_size ? size : our_size);
    return 0;
}

int options_write_stats(void *theirs, const void *ours, size_t our_size)
{
    size_t size;

    if (!theirs)
        return error_format(EINVAL, "the pointer to the stats is NULL");
    if (read_size(theirs, "stats", &size) < 0)
        return -errno;
    memcpy(theirs, ours, size < our_size ? size : our_size);
    memcpy(theirs, &size, sizeof(size));
    return 0;
}
