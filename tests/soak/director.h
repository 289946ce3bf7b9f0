/* The course of a soak. */
#pragma once

/* Runs in the current directory for about so many seconds, given as a `double`. */
void director_run(void *seconds);
