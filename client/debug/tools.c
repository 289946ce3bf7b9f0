/* Neither tool is linked: ASan's functions are weak, and Valgrind's requests are instructions that
 * do nothing on a real processor. */
#include "client/debug/tools.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define TELL_VALGRIND(request) request
#define IN_VALGRIND (RUNNING_ON_VALGRIND != 0)
#else
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define TELL_VALGRIND(request) (void)0
#define IN_VALGRIND false
#endif

#define WEAK __attribute__((weak, visibility("default")))

WEAK void __asan_poison_memory_region(const volatile void *memory, size_t size);
WEAK void __asan_unpoison_memory_region(const volatile void *memory, size_t size);

bool tools_in_valgrind(void)
{
    return IN_VALGRIND;
}

void tools_begin(const void *pool)
{
    TELL_VALGRIND(VALGRIND_CREATE_MEMPOOL(pool, 0, 0));
}

void tools_end(const void *pool)
{
    TELL_VALGRIND(VALGRIND_DESTROY_MEMPOOL(pool));
}

void tools_admit(const void *pool, void *block, size_t size, bool fresh)
{
    TELL_VALGRIND(VALGRIND_MEMPOOL_ALLOC(pool, block, size));
    if (!fresh)
        tools_allow(block, size);
}

void tools_dismiss(const void *pool, void *block)
{
    TELL_VALGRIND(VALGRIND_MEMPOOL_FREE(pool, block));
}

void tools_allow(void *memory, size_t size)
{
    if (__asan_unpoison_memory_region)
        __asan_unpoison_memory_region(memory, size);
    TELL_VALGRIND(VALGRIND_MAKE_MEM_DEFINED(memory, size));
}

void tools_forbid(void *memory, size_t size)
{
    if (__asan_poison_memory_region)
        __asan_poison_memory_region(memory, size);
    TELL_VALGRIND(VALGRIND_MAKE_MEM_NOACCESS(memory, size));
}

void tools_look_away(bool on)
{
    if (on)
        TELL_VALGRIND(VALGRIND_DISABLE_ERROR_REPORTING);
    if (!on)
        TELL_VALGRIND(VALGRIND_ENABLE_ERROR_REPORTING);
}
