#include "common/errors.h"

#include <errno.h>

int cause_errno(enum cause cause)
{
#define CAUSE_ERRNO(name, number, text) number,
    static const int numbers[] = {CAUSES(CAUSE_ERRNO)};

    return numbers[cause];
}
