/* Static probes of the provider "shmheap", listed in docs/tracing.md. Each is one nop, and an ELF
 * note that says where its arguments are at that instruction.
 *
 * They are loaded into registers, because libbpf 1.1 cannot parse an indexed operand. A file with a
 * fast path defines USDT_IN_PLACE to be spared the loads, and passes only what is in a register
 * anyway or at a fixed distance from one. That is why `alloc` gives an address and its base, and
 * `free` an offset.
 *
 * `alloc` comes after its commit and `free` before it, so that a tracer sees the lives of the
 * blocks at one offset in order, whichever processes they pass through.
 */
#pragma once

#if __STDC_HOSTED__ && defined(__linux__) &&                                                       \
    __has_include(<sys/sdt.h>) && !defined(SHMHEAP_NO_PROBES) && !defined(__clang_analyzer__)
#ifndef USDT_IN_PLACE
#define STAP_SDT_ARG_CONSTRAINT nr
#endif
#define SDT_USE_VARIADIC
#include <sys/sdt.h>
#define USDT(name, ...) STAP_PROBEV(shmheap, name, __VA_ARGS__)
#else
int usdt_unevaluated(int none, ...);
#define USDT(name, ...) ((void)sizeof(usdt_unevaluated(0, __VA_ARGS__)))
#endif
