#include "daemon/method.h"

#include <stdio.h>
#include <string.h>

/* In the order that introspection shows them. */
/* clang-format off */
static const struct method *const shmheap_methods[] = {
    &method_get_stats,
    &method_list_clients,
    &method_get_overview,
    &method_get_metrics,
    &method_get_map,
    &method_list_blocks,
    &method_inspect_block,
    &method_list_events,
    &method_list_names,
    &method_list_arenas,
    &method_remove_arena,
    &method_check,
    &method_list_channels,
    &method_remove_channel,
    &method_compact,
    &method_list_leaks,
    &method_clear_leaks,
    &method_list_pools,
    &method_remove_pool,
    &method_list_heaps,
    &method_create_heap,
    &method_grow_heap,
    &method_reset_heap,
    &method_remove_heap,
    NULL,
};
/* clang-format on */

static const struct method *const service_methods[] = {
    &method_get_info,
    &method_get_interface_description,
    NULL,
};

const struct interface interfaces[] = {
    {
        INTERFACE_SERVICE,
        "# What every Varlink service offers.\n"
        "interface " INTERFACE_SERVICE "\n"
        "\n"
        "error InterfaceNotFound (interface: string)\n"
        "error MethodNotFound (method: string)\n"
        "error MethodNotImplemented (method: string)\n"
        "error InvalidParameter (parameter: string)\n",
        service_methods,
    },
    {
        INTERFACE_SHMHEAP,
        "# Inspects and manages shared heaps. A heap left unnamed is the heap \"default\".\n"
        "# A name that is not UTF-8 has U+FFFD for each bad byte, and all its bytes in name_hex.\n"
        "interface " INTERFACE_SHMHEAP "\n"
        "\n"
        "error NotFound (message: string)\n"
        "error PermissionDenied (message: string)\n"
        "error AlreadyExists (message: string)\n"
        "error Busy (message: string)\n"
        "error InvalidRequest (message: string)\n"
        "error LimitReached (message: string)\n"
        "error Damaged (message: string)\n"
        "error Failed (message: string)\n",
        shmheap_methods,
    },
    {0},
};

const struct interface *interface_find(const char *name, size_t length)
{
    for (const struct interface *interface = interfaces; interface->name; interface++) {
        if (strlen(interface->name) == length && memcmp(interface->name, name, length) == 0)
            return interface;
    }
    return NULL;
}

const struct method *interface_find_method(const struct interface *interface, const char *name)
{
    const struct method *const *method = interface->methods;
    while (*method && strcmp((*method)->name, name) != 0)
        method++;
    return *method;
}

struct parameter {
    char name[32], type[32];
};

/* Reads "NAME: TYPE" from a parameter list and moves past it. */
static bool parameter_next(const char **list, struct parameter *parameter)
{
    int length = 0;
    if (sscanf(*list, "%*[(, \n]%31[a-z0-9_]: %31[^,)\n]%n", parameter->name, parameter->type,
               &length) != 2)
        return false;
    *list += length;
    return true;
}

/* Of arrays, maps and named types only the outside is checked; the method checks the rest. */
static bool type_accepts(const char *type, const json_t *value)
{
    if (!value || json_is_null(value))
        return type[0] == '?';
    type += type[0] == '?';
    if (strcmp(type, "string") == 0)
        return json_is_string(value);
    if (strcmp(type, "int") == 0)
        return json_is_integer(value) && json_integer_value(value) >= 0;
    if (strcmp(type, "float") == 0)
        return json_is_number(value);
    if (strcmp(type, "bool") == 0)
        return json_is_boolean(value);
    return strncmp(type, "[]", 2) == 0 ? json_is_array(value) : json_is_object(value);
}

static bool list_declares(const char *list, const char *name)
{
    struct parameter parameter;
    while (parameter_next(&list, &parameter)) {
        if (strcmp(parameter.name, name) == 0)
            return true;
    }
    return false;
}

bool method_find_bad_parameter(const struct method *method, json_t *parameters, char *name,
                               size_t size)
{
    const char *list = strchr(strstr(method->declaration, "\nmethod "), '(');
    const char *key;
    json_t *value;
    json_object_foreach (parameters, key, value) {
        if (!list_declares(list, key))
            return snprintf(name, size, "%s", key) >= 0;
    }

    struct parameter parameter;
    while (parameter_next(&list, &parameter)) {
        if (!type_accepts(parameter.type, json_object_get(parameters, parameter.name)))
            return snprintf(name, size, "%s", parameter.name) >= 0;
    }
    return false;
}
