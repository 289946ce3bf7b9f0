#include "client/ctl/holder.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "client/ctl/output.h"
#include "common/json_text.h"

struct holder_text holder_format(const json_t *holder)
{
    const char *kind = json_get_text(holder, "kind");
    char name[SHMHEAP_NAME_MAX + 1];
    struct holder_text result;

    json_get_name(holder, name, sizeof name);
    if (json_object_get(holder, "pid"))
        (void)snprintf(result.text, sizeof result.text, "client %s (pid %" PRIu64 ")", name,
                       json_get_count(holder, "pid"));
    else if (json_object_get(holder, "name"))
        (void)snprintf(result.text, sizeof result.text, "%.16s %s", kind, name);
    else if (strcmp(kind, "name") == 0)
        strcpy(result.text, "names");
    else if (strcmp(kind, "fence") == 0)
        strcpy(result.text, "fenced off as damaged");
    else
        (void)snprintf(result.text, sizeof result.text, "unnamed %.16s", kind);
    return result;
}
