/* One of the soak's clients: two threads that connect, work, fork and close, over and over. */
#pragma once

/* Runs in a `struct berth` until it is killed. */
void client_run(void *berth);
