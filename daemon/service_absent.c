/* Stands in for service.c in a build without libsystemd: the keeper holds the heaps. */
#include <errno.h>

#include "daemon/service.h"

bool service_is_managed(void)
{
    return false;
}

int service_inherit(struct stash *stash)
{
    (void)stash;
    return -1;
}

void service_notify(const char *format, ...)
{
    (void)format;
}

int service_store(const char *name, int fd)
{
    (void)name;
    (void)fd;
    return -ENOTSUP;
}

int64_t service_watchdog_interval(void)
{
    return 0;
}
