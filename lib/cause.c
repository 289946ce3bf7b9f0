#include "lib/cause.h"

const char *cause_text(enum cause cause)
{
#define CAUSE_TEXT(name, number, text) text,
    /* NOLINTNEXTLINE(bugprone-suspicious-missing-comma): a long text is in two pieces. */
    static const char *const texts[] = {CAUSES(CAUSE_TEXT)};

    return texts[cause];
}
