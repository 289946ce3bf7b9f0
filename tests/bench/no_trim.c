/* Preloaded under every contender of the programs suite. stress-ng keeps calling malloc_trim(),
 * which always reaches glibc: it slows glibc up to a hundredfold, and under mimalloc, where nothing
 * has initialised glibc's malloc, threads race to do so and abort. */
#include <malloc.h>

int malloc_trim(size_t pad)
{
    (void)pad;
    return 0;
}
