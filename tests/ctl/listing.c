/* A listing of many pages. */
#include <stdio.h>
#include <string.h>

#include "tests/harness/harness.h"

TEST(every_name_is_listed_once_and_in_order)
{
    enum {
        NAMES = 20000
    };
    char name[32];
    daemon_start("64M");
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, NAMES, 1);
    for (size_t i = 0; i < NAMES; i++) {
        snprintf(name, sizeof name, "name-%05zu", i);
        REQUIRE_EQ(shmheap_publish(heap, name, block, i), 0);
    }

    json_t *names = ctl_json("ls");
    REQUIRE_EQ(json_array_size(names), NAMES);
    for (size_t i = 0; i < NAMES; i++) {
        snprintf(name, sizeof name, "name-%05zu", i);
        REQUIRE_CONTAINS(json_string_value(json_object_get(json_array_get(names, i), "name")),
                         name);
        REQUIRE_EQ(json_field(json_array_get(names, i), "length"), i);
    }
    json_decref(names);
    shmheap_close(heap);
}
