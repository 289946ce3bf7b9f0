/* The daemon's log: one line per event on standard error, with its priority under journald.
 * Everything is escaped, so any argument may be a user's text. */
#pragma once

#include <syslog.h>

#define log_error(...) log_write(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)

__attribute__((format(printf, 2, 3))) void log_write(int priority, const char *format, ...);
