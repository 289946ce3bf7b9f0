/* Static probes of the provider "shmheap", listed in docs/tracing.md. Each is one nop, and an ELF
 * note that says where its arguments are at that instruction: in a register, or in memory at a
 * fixed distance from one. Never pass an array element, whose operand libbpf 1.1 cannot parse.
 *
 * Pass only what is in one of those places anyway: that is why `alloc` gives an address and its
 * base, and `free` an offset.
 *
 * `alloc` comes after its commit and `free` before it, so that a tracer sees the lives of the
 * blocks at one offset in order, whichever processes they pass through.
 */
#pragma once

#if __STDC_HOSTED__ && defined(__linux__) &&                                                       \
    __has_include(<sys/sdt.h>) && !defined(SHMHEAP_NO_PROBES) && !defined(__clang_analyzer__)
#define SDT_USE_VARIADIC
#include <sys/sdt.h>
#define USDT(name, ...) STAP_PROBEV(shmheap, name, __VA_ARGS__)
#else
int usdt_unevaluated(int none, ...);
#define USDT(name, ...) ((void)sizeof(usdt_unevaluated(0, __VA_ARGS__)))
#endif
