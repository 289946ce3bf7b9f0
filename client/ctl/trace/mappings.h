/* The mappings of a process, from /proc. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct mapping {
    uintptr_t start, end;
    uint64_t offset;
    uint64_t device, inode;
    bool is_code;    /* executable, and of a file */
    bool is_segment; /* readable, and named as the daemon names a heap's memfd */
    bool is_library; /* named as libshmheap is */
};

/* Calls `visit` for each mapping until it returns false. 0 or -errno. */
int mappings_each(pid_t pid, bool (*visit)(const struct mapping *mapping, void *context),
                  void *context);

/* Opens a regular file for reading, without waking a device or a FIFO that has taken its name.
 * A descriptor or -errno. */
int regular_file_open(const char *path);

/* The same for a mapping's file, even if it is deleted or in another mount namespace. */
int mapping_open(pid_t pid, uintptr_t start, uintptr_t end);

struct descriptor_path {
    char text[32];
};

/* A name under which this process can open one of its descriptors again. */
struct descriptor_path descriptor_path(int fd);

/* Whether the last part of a path is that of libshmheap. */
bool path_is_library(const char *path);
