#include "daemon/memory_limit.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void limit_lower(struct memory_limit *limit, const char *path)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    char text[32], *end = text;
    uint64_t bytes = fgets(text, sizeof text, file) ? strtoull(text, &end, 10) : 0;
    fclose(file);
    if (end != text && bytes < limit->bytes) {
        limit->bytes = bytes;
        (void)snprintf(limit->source, sizeof limit->source, "the cgroup limit in %.200s", path);
    }
}

/* Walks up to the mount itself, which is the process's own cgroup in most containers. */
static void limit_lower_along(struct memory_limit *limit, const char *mount, char *cgroup,
                              const char *file)
{
    for (;;) {
        char path[PATH_MAX];
        if (snprintf(path, sizeof path, "%s%s/%s", mount, cgroup, file) < (int)sizeof path)
            limit_lower(limit, path);
        char *last = strrchr(cgroup, '/');
        if (!last)
            return;
        *last = '\0';
    }
}

void memory_limit_find(struct memory_limit *limit)
{
    *limit = (struct memory_limit){
        .bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE),
        .source = "the machine's RAM",
    };

    FILE *cgroups = fopen("/proc/self/cgroup", "re");
    if (!cgroups)
        return;
    char line[PATH_MAX];
    while (fgets(line, sizeof line, cgroups)) {
        /* ID:CONTROLLERS:PATH, with no controllers for v2. */
        char *rest = line;
        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":");
        char *cgroup = strsep(&rest, "\n");
        if (!cgroup)
            continue;
        if (strcmp(cgroup, "/") == 0)
            *cgroup = '\0';
        if (!*controllers)
            limit_lower_along(limit, "/sys/fs/cgroup", cgroup, "memory.max");
        else if (strstr(controllers, "memory"))
            limit_lower_along(limit, "/sys/fs/cgroup/memory", cgroup, "memory.limit_in_bytes");
    }
    fclose(cgroups);
}
