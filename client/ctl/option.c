#include "client/ctl/option.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "client/ctl/output.h"
#include "common/size.h"

bool number_parse(const char *text, uint64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoull(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    return isdigit((unsigned char)*text) && !*end && errno == 0;
}

uint64_t option_number(const struct invocation *invocation, const char *name, uint64_t least,
                       uint64_t most, uint64_t absent)
{
    const char *text = invocation_option(invocation, name);
    uint64_t number = absent;

    if (text && (!number_parse(text, &number) || number < least || number > most))
        usage_exit("--%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not \"%.64s\"", name,
                   least, most, text);
    return number;
}

uint64_t option_size(const struct invocation *invocation, const char *name, uint64_t absent)
{
    const char *text = invocation_option(invocation, name);
    uint64_t bytes = absent;

    if (text && !(number_parse(text, &bytes) && bytes <= INT64_MAX) && !size_parse(text, &bytes))
        usage_exit("--%s takes a size such as " SIZE_EXAMPLES ", not \"%.64s\"", name, text);
    return bytes;
}
