#include "daemon/lease.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "daemon/memfd.h"
#include "daemon/served.h"

static struct flock lock_of(uint32_t client, short type)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = client, .l_len = 1};
}

int lease_grant(const struct served_heap *heap, uint32_t client, uint32_t secret)
{
    int fd =
        secret ? memfd_reopen(heap->segment_fd, O_RDONLY) : memfd_reopen(heap->lease_fd, O_RDWR);
    if (fd < 0)
        return -1;

    struct flock lock = lock_of(client, secret ? F_RDLCK : F_WRLCK);
    if (pwrite(heap->lease_fd, &secret, sizeof secret, client * sizeof secret) == sizeof secret &&
        fcntl(fd, F_OFD_SETLK, &lock) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

uint32_t lease_secret(const struct served_heap *heap, uint32_t client)
{
    uint32_t secret;
    ssize_t size = pread(heap->lease_fd, &secret, sizeof secret, client * sizeof secret);
    return size == sizeof secret ? secret : 0;
}

bool lease_is_held(const struct served_heap *heap, uint32_t client, bool read_only)
{
    struct flock lock = lock_of(client, F_WRLCK);
    return fcntl(read_only ? heap->segment_fd : heap->lease_fd, F_OFD_GETLK, &lock) < 0 ||
           lock.l_type != F_UNLCK;
}
