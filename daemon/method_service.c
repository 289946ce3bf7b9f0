/* org.varlink.service: how standard tools learn what the daemon offers. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/call.h"

static void get_info_begin(struct call *call)
{
    json_t *names = json_array();
    for (const struct interface *interface = interfaces; interface->name; interface++)
        json_array_append_new(names, json_string(interface->name));
    call_reply(call, json_pack("{ss ss ss ss so}", "vendor", "shmheap", "product", "shmheapd",
                               "version", SHMHEAP_VERSION, "url", "", "interfaces", names));
}

const struct method method_get_info = {
    .name = "GetInfo",
    .declaration = "# Names the service and its interfaces.\n"
                   "method GetInfo() -> (\n"
                   "  vendor: string,\n"
                   "  product: string,\n"
                   "  version: string,\n"
                   "  url: string,\n"
                   "  interfaces: []string\n"
                   ")\n",
    .begin = get_info_begin,
};

static void describe_begin(struct call *call)
{
    const char *name = call_string(call, "interface", "");
    const struct interface *interface = interface_find(name, strlen(name));
    if (!interface) {
        call_reply_error(call, INTERFACE_SERVICE ".InterfaceNotFound",
                         json_pack("{ss}", "interface", name));
        return;
    }

    char *text = NULL;
    size_t size;
    FILE *output = open_memstream(&text, &size);
    if (output) {
        fputs(interface->preamble, output);
        for (const struct method *const *method = interface->methods; *method; method++)
            fprintf(output, "\n%s", (*method)->declaration);
        fclose(output);
    }
    call_reply(call, json_pack("{ss}", "description", text));
    free(text);
}

const struct method method_get_interface_description = {
    .name = "GetInterfaceDescription",
    .declaration = "# Gives an interface in Varlink's interface language.\n"
                   "method GetInterfaceDescription(interface: string) -> (description: string)\n",
    .begin = describe_begin,
};
