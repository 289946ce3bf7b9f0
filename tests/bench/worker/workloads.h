#pragma once

#include "tests/bench/worker/allocator.h"

/* One figure: nanoseconds per allocate-and-free. */
void workload_pair(allocator *heap, double *figures);
void workload_churn(allocator *heap, double *figures);
void workload_batch(allocator *heap, double *figures);
void workload_remote(allocator *heap, double *figures);
void workload_processes(allocator *heap, double *figures);
void workload_large(allocator *heap, double *figures);
void workload_large_touched(allocator *heap, double *figures);

/* Two figures: the 99.9th percentile of one allocate, and of one free, in nanoseconds. */
void workload_tail_warm(allocator *heap, double *figures);
void workload_tail_full(allocator *heap, double *figures);
