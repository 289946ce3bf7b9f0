#include "common/socket_path.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static int address_set(struct sockaddr_un *address, const char *head, const char *tail)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length = snprintf(address->sun_path, sizeof address->sun_path, "%s%s", head, tail);
    return length < 0 || (size_t)length >= sizeof address->sun_path ? -ENAMETOOLONG : 0;
}

/* After su or sudo, $XDG_RUNTIME_DIR may still name the previous user's directory. */
static void user_directory(char *path, size_t size)
{
    const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
    struct stat status;
    if (runtime && runtime[0] == '/' && stat(runtime, &status) == 0 && S_ISDIR(status.st_mode) &&
        status.st_uid == geteuid())
        (void)snprintf(path, size, "%s/shmheap", runtime);
    else
        (void)snprintf(path, size, "/tmp/shmheap-%u", (unsigned)geteuid());
}

/* Anyone can make /tmp/shmheap-UID first, and would then be handed the user's data. */
static bool directory_is_private(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
           (status.st_mode & (S_IRWXG | S_IRWXO)) == 0;
}

static int directory_make_private(const char *path)
{
    if (mkdir(path, S_IRWXU) == 0)
        return chmod(path, S_IRWXU) == 0 ? 0 : -errno; /* whatever the umask took */
    if (errno != EEXIST)
        return -errno;
    return directory_is_private(path) ? 0 : -EPERM;
}

int socket_path_find(const char *given, bool listening, struct sockaddr_un *address)
{
    if (!given || !given[0])
        given = secure_getenv("SHMHEAP_SOCKET");
    if (given && given[0])
        return address_set(address, given, "");

    char directory[PATH_MAX];
    user_directory(directory, sizeof directory);
    int error = address_set(address, directory, "/socket");
    if (listening)
        return error ? error : directory_make_private(directory);
    if (!error && directory_is_private(directory) && access(address->sun_path, F_OK) == 0)
        return 0;
    return address_set(address, SOCKET_PATH_SYSTEM, "");
}

void socket_path_tidy(const struct sockaddr_un *address)
{
    char directory[PATH_MAX];
    struct sockaddr_un user;
    user_directory(directory, sizeof directory);
    if (address_set(&user, directory, "/socket") == 0 &&
        strcmp(user.sun_path, address->sun_path) == 0)
        (void)rmdir(directory);
}
