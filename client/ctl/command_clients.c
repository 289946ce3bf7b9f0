#include <inttypes.h>
#include <pwd.h>
#include <stdlib.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "common/hello.h"
#include "common/json_text.h"

/* Whoever holds the most comes first. */
static int client_compare(const void *left, const void *right)
{
    const json_t *a = *(const json_t *const *)left, *b = *(const json_t *const *)right;
    uint64_t a_bytes = json_get_count(a, "used_bytes"), b_bytes = json_get_count(b, "used_bytes");
    if (a_bytes != b_bytes)
        return a_bytes > b_bytes ? -1 : 1;
    return (int)json_get_count(a, "id") - (int)json_get_count(b, "id");
}

static void client_add(struct table *table, const json_t *client)
{
    uint64_t uid = json_get_count(client, "uid"), quota = json_get_count(client, "quota_bytes");
    const struct passwd *user = getpwuid((uid_t)uid);
    char name[HELLO_CLIENT_NAME_SIZE];

    table_add_format(table, "%" PRIu64, json_get_count(client, "id"));
    table_add_format(table, "%" PRIu64, json_get_count(client, "pid"));
    if (user)
        table_add(table, user->pw_name);
    else
        table_add_format(table, "%" PRIu64, uid);
    table_add(table, json_is_true(json_object_get(client, "read_only")) ? "read" : "write");
    table_add_count(table, json_get_count(client, "used_blocks"));
    table_add_size(table, json_get_count(client, "used_bytes"));
    if (quota > 0)
        table_add_size(table, quota);
    else
        table_add(table, "-");
    table_add(table, json_get_name(client, name, sizeof name));
}

static void clients_print(const json_t *clients)
{
    static const struct column columns[] = {
        {"ID", ALIGN_RIGHT},    {"PID", ALIGN_RIGHT},    {"USER", ALIGN_LEFT},
        {"ACCESS", ALIGN_LEFT}, {"BLOCKS", ALIGN_RIGHT}, {"USED", ALIGN_RIGHT},
        {"QUOTA", ALIGN_RIGHT}, {"NAME", ALIGN_LEFT},    {0},
    };
    size_t count = json_array_size(clients);
    const json_t **sorted = need_memory(calloc(count + 1, sizeof(json_t *)));
    for (size_t i = 0; i < count; i++)
        sorted[i] = json_array_get(clients, i);
    qsort(sorted, count, sizeof(json_t *), client_compare);

    struct table table;
    table_init(&table, columns);
    for (size_t i = 0; i < count; i++)
        client_add(&table, sorted[i]);
    table_print(&table);
    free(sorted);
}

static int clients_run(const struct invocation *invocation)
{
    return control_show(invocation, "ListClients", NULL, "clients", clients_print);
}

const struct command command_clients = {
    .name = "clients",
    .summary = "list the attached clients and what each holds",
    .run = clients_run,
};
