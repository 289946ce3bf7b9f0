#include "lib/cause.h"

const char *cause_text(enum cause cause)
{
#define CAUSE_TEXT(name, number, text) text,
    static const char *const texts[] = {CAUSES(CAUSE_TEXT)};

    return texts[cause];
}
