#include "daemon/service.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* A daemon run from inside another service inherits that service's variables. */
bool service_is_managed(void)
{
    const char *pid = getenv("SYSTEMD_EXEC_PID");
    return getenv("NOTIFY_SOCKET") && (!pid || strtol(pid, NULL, 10) == getpid());
}

int service_inherit(struct stash *stash)
{
    char **names = NULL;
    int count = sd_listen_fds_with_names(true, &names), listener = -1;
    for (int i = 0; i < count; i++) {
        int fd = SD_LISTEN_FDS_START + i;
        if (listener < 0 && sd_is_socket_unix(fd, SOCK_STREAM, true, NULL, 0) > 0)
            listener = fd;
        else
            stash_put(stash, names[i], fd);
        free(names[i]);
    }
    free(names);
    return listener;
}

void service_notify(const char *format, ...)
{
    if (!service_is_managed())
        return;
    char state[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(state, sizeof state, format, arguments);
    va_end(arguments);
    sd_notify(false, state);
}

int service_store(const char *name, int fd)
{
    char state[STASH_NAME_SIZE + 32];
    (void)snprintf(state, sizeof state, "FDSTORE=1\nFDPOLL=0\nFDNAME=%s", name);
    return sd_pid_notify_with_fds(0, false, state, &fd, 1);
}

int64_t service_watchdog_interval(void)
{
    uint64_t microseconds;
    return sd_watchdog_enabled(false, &microseconds) > 0 ? (int64_t)microseconds * 1000 / 3 : 0;
}
