/* Starting and ending processes. Every failure ends the run, and a child never outlives its parent,
 * so callers have no error paths. */
#pragma once

#include <stdio.h>
#include <sys/types.h>

__attribute__((noreturn, cold, format(printf, 1, 2))) void fail(const char *format, ...);

/* Runs `body` in a child that then exits. */
pid_t process_fork(void (*body)(void *context), void *context);

/* Runs a program, free to use any core, with its standard output on the returned stream. */
FILE *process_open(const char *const *argv, pid_t *pid);

/* Waits for a child and requires a clean exit; `what` names it in the error. */
void process_wait(pid_t pid, const char *what);

/* Signals a child and waits for it, however it ends. */
void process_end(pid_t pid, int signal_number);

/* Runs a program that prints its figures, at most FIGURES_MAX numbers on one line. */
void process_read_figures(const char *const *argv, double *figures);

/* Zeroed, resident memory that is shared with children forked later. */
void *process_shared_memory(size_t size);

/* The same, but resident only where it is touched. */
void *process_sparse_memory(size_t size);
