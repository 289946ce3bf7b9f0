/* The new file has no name until it is whole, so a kill takes it away. Linux cannot link such a
 * file over another, hence the staging name. That name is always the same, which lets the next save
 * clear up after a kill between the link and the rename. Only whole files ever have it, so rivals
 * that take it from each other do no harm. */
#include "snapshot/replacement.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    RIVAL_ROUNDS = 100
};

static bool refuse(const struct replacement *replacement, struct failure *failure)
{
    return failure_from_errno(failure, "write %s", replacement->path);
}

static int directory_open(const char *path, size_t length)
{
    char *directory = strndup(path, length);
    int fd =
        directory ? open(*directory ? directory : ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    free(directory);
    return fd;
}

/* For file systems without O_TMPFILE. An unfinished file needs a name that no rival will use. */
static void open_named(struct replacement *replacement)
{
    (void)snprintf(replacement->staging, sizeof replacement->staging, ".%.200s.new-%08" PRIx32,
                   replacement->name, arc4random());
    replacement->fd = openat(replacement->directory, replacement->staging,
                             O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    replacement->staged = replacement->fd >= 0;
}

bool replacement_open(struct replacement *replacement, const char *path, struct failure *failure)
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    struct stat status;

    *replacement = (struct replacement){.path = path, .fd = -1, .name = name};
    replacement->directory = directory_open(path, (size_t)(name - path));
    if (replacement->directory < 0)
        return refuse(replacement, failure);

    bool exists = fstatat(replacement->directory, name, &status, AT_SYMLINK_NOFOLLOW) == 0;
    if (!*name || (exists && !S_ISREG(status.st_mode)))
        return failure_set(failure, EINVAL, "cannot write %s: it is %s, not a regular file", path,
                           !*name || S_ISDIR(status.st_mode) ? "a directory"
                           : S_ISLNK(status.st_mode)         ? "a symbolic link"
                                                             : "a special file");
    if (!exists && errno != ENOENT)
        return refuse(replacement, failure);

    (void)snprintf(replacement->staging, sizeof replacement->staging, ".%.200s.new", name);
    replacement->fd =
        openat(replacement->directory, ".", O_WRONLY | O_TMPFILE | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (replacement->fd < 0 && errno == EOPNOTSUPP)
        open_named(replacement);
    return replacement->fd >= 0 || refuse(replacement, failure);
}

static bool stage(struct replacement *replacement)
{
    char self[sizeof "/proc/self/fd/-2147483648"];

    (void)snprintf(self, sizeof self, "/proc/self/fd/%d", replacement->fd);
    unlinkat(replacement->directory, replacement->staging, 0);
    replacement->staged = linkat(AT_FDCWD, self, replacement->directory, replacement->staging,
                                 AT_SYMLINK_FOLLOW) == 0;
    return replacement->staged;
}

static bool swap_in(struct replacement *replacement)
{
    int directory = replacement->directory;

    for (int round = 0; round < RIVAL_ROUNDS; round++) {
        if (!replacement->staged && !stage(replacement)) {
            if (errno != EEXIST)
                return false;
            continue;
        }
        bool renamed = renameat(directory, replacement->staging, directory, replacement->name) == 0;
        if (!renamed && errno != ENOENT)
            return false;
        replacement->staged = false;
        if (!renamed)
            errno = EBUSY; /* a rival has taken the staging name, and puts its own file in place */
        return renamed;
    }
    return false;
}

bool replacement_commit(struct replacement *replacement, struct failure *failure)
{
    sigset_t all, before;

    if (fsync(replacement->fd) < 0)
        return refuse(replacement, failure);
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &before);
    bool swapped = swap_in(replacement) || refuse(replacement, failure);
    sigprocmask(SIG_SETMASK, &before, NULL);
    return swapped && (fsync(replacement->directory) == 0 ||
                       failure_from_errno(failure, "make %s durable", replacement->path));
}

void replacement_close(struct replacement *replacement)
{
    if (replacement->staged)
        unlinkat(replacement->directory, replacement->staging, 0);
    if (replacement->fd >= 0)
        close(replacement->fd);
    if (replacement->directory >= 0)
        close(replacement->directory);
}
