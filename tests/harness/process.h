/* Looking at a process from outside, and being another user. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* The processor time that a process has used. */
uint64_t process_cpu_ns(pid_t pid);

/* A new descriptor for the segment of one of the daemon's heaps. */
int daemon_open_segment(const char *heap_name);

/* A writable mapping of the segment of one of the daemon's heaps, bypassing the library. */
void *daemon_map_segment(const char *heap_name, size_t *size);

void file_write(const char *path, const char *text);
uint64_t file_resident_bytes(int fd);

/* Skips the case unless it can change users, and lets others reach the test's directory. */
void users_require(void);

/* For a child: becomes this user, with a group of the same number and, unless it is 0, the
 * supplementary group `extra`. */
void user_become(uid_t uid, gid_t extra);
