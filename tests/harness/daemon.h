/* The test's private daemon. Its socket is in the test's directory, and $SHMHEAP_SOCKET names it.
 * It writes to the test's own output, and never outlives the thread that started it. */
#pragma once

#include <shmheap.h>
#include <sys/types.h>

#define DAEMON_PROGRAM TEST_BUILD_DIR "/daemon/shmheapd"

/* Starts a daemon with a heap of `size`, such as "64M", and waits until it answers. */
void daemon_start(const char *size);

/* The same with any arguments, ended by NULL. */
void daemon_start_with(const char *const arguments[]);

/* Asks the daemon to stop and requires a clean exit. TEST() does this when a case ends. */
void daemon_stop(void);
void daemon_kill(void);

/* 0 when none is running. */
pid_t daemon_pid(void);

/* A raw connection to the daemon's socket. */
int daemon_dial(void);

/* Replaces the default heap, which must have no clients, with a fresh one. `settings` is NULL, or
 * such as "'strict':'yes','reserve':'8'". */
void daemon_renew_heap_with(const char *size, const char *settings);

/* Connects with the default options, and requires success. */
shmheap *client_connect(void);
