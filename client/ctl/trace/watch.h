/* Attaching the programs to the heap's clients: those there now, and those that come later. */
#pragma once

#include "client/ctl/trace/tracer.h"

/* Sets tracer->watch. False after printing the cause. */
bool watch_open(struct tracer *tracer);

/* Attaches to new clients. One that cannot be traced is named on standard error, and counted. */
void watch_update(struct watch *watch);

void watch_close(struct watch *watch);
