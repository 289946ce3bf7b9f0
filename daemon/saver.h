/* Saves one heap to the file that its configuration names, at an interval and on stop. */
#pragma once

#include <sys/types.h>

#include "daemon/loop.h"

struct served_heap;
struct server;

struct saver {
    struct timer timer;
    uint32_t interval; /* that the timer was started for */
    pid_t pid;         /* of the process that is saving, or 0 */
    uint32_t client;   /* its id in the heap */
    int report_fd;
    struct watch report;
};

/* Starts to keep time, or takes notice of new settings. */
void saver_start(struct served_heap *heap);

/* Abandons a save that is under way, which leaves the file as it was. */
void saver_stop(struct served_heap *heap);

/* Saves every heap that is to be saved on stop, and waits. Returns whether all of them were. */
bool savers_finish(struct server *server);
