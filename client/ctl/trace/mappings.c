#include "client/ctl/trace/mappings.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool path_is_library(const char *path)
{
    return starts_with(basename(path), "libshmheap.so");
}

/* "START-END rwxp OFFSET MAJOR:MINOR INODE   PATH" */
static struct mapping mapping_parse(char *line)
{
    struct mapping mapping = {.start = strtoull(line, &line, 16)};
    mapping.end = strtoull(line + 1, &line, 16);

    bool readable = line[1] == 'r', executable = line[3] == 'x';
    mapping.offset = strtoull(line + 5, &line, 16);
    mapping.device = strtoull(line, &line, 16) << 32;
    mapping.device |= strtoull(line + 1, &line, 16);
    mapping.inode = strtoull(line, &line, 10);
    line += strspn(line, " ");
    mapping.is_code = executable && mapping.inode != 0;
    mapping.is_segment = readable && starts_with(line, "/memfd:shmheap:");
    mapping.is_library = path_is_library(line);
    return mapping;
}

int mappings_each(pid_t pid, bool (*visit)(const struct mapping *mapping, void *context),
                  void *context)
{
    char path[32], *line = NULL;
    size_t capacity = 0;

    (void)snprintf(path, sizeof path, "/proc/%d/maps", pid);
    FILE *file = fopen(path, "re");
    if (!file)
        return -errno;
    /* A process that dies meanwhile can leave half a line. */
    for (ssize_t length; (length = getline(&line, &capacity, file)) > 0;) {
        if (line[length - 1] != '\n')
            break;
        struct mapping mapping = mapping_parse(line);
        if (!visit(&mapping, context))
            break;
    }
    free(line);
    fclose(file);
    return 0;
}

struct descriptor_path descriptor_path(int fd)
{
    struct descriptor_path path;
    (void)snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", fd);
    return path;
}

int regular_file_open(const char *path)
{
    struct stat status;
    int name = open(path, O_PATH | O_CLOEXEC), fd = -EINVAL;

    if (name < 0)
        return -errno;
    if (fstat(name, &status) == 0 && S_ISREG(status.st_mode)) {
        fd = open(descriptor_path(name).text, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        fd = fd < 0 ? -errno : fd;
    }
    close(name);
    return fd;
}

int mapping_open(pid_t pid, uintptr_t start, uintptr_t end)
{
    char path[80];
    (void)snprintf(path, sizeof path, "/proc/%d/map_files/%" PRIxPTR "-%" PRIxPTR, pid, start, end);
    return regular_file_open(path);
}
