/* Loading the programs, and naming what is missing when they cannot be. */
#pragma once

#include "client/ctl/trace/tracer.h"

/* Whether the process and the kernel have what a trace needs. Prints what they lack. */
bool loader_check(enum trace_kind kind);

/* Sets tracer->programs. False after printing the cause. */
bool loader_load(struct tracer *tracer);

/* Runs one of the programs that take an address in this process. Returns its result, or 0. */
uint32_t loader_call(const struct bpf_program *program, uintptr_t address);

/* libbpf's first warning since the last call, or else the text of an error number. */
const char *loader_explain(int error);
