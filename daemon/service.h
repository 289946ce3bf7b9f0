/* Everything said to or received from systemd. Without systemd, all of it does nothing. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "daemon/stash.h"

/* Whether a service manager started this very process and listens to it. */
bool service_is_managed(void);

/* Puts the stored descriptors that systemd passed into `stash`. Returns the listening socket of
 * socket activation, or -1. */
int service_inherit(struct stash *stash);

/* Sends sd_notify(3) assignments. */
__attribute__((format(printf, 1, 2))) void service_notify(const char *format, ...);

/* Returns -errno on failure. */
int service_store(const char *name, int fd);

/* Nanoseconds between two "WATCHDOG=1", or 0 if none are wanted. */
int64_t service_watchdog_interval(void);
