/* The size record that a client keeps when SHMHEAP_SIZES is set. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/size_row.h"
#include "tests/harness/harness.h"

static shmheap *connect_recording(const char *size)
{
    daemon_start(size);
    REQUIRE(setenv("SHMHEAP_SIZES", "sizes.csv", 1) == 0);

    shmheap *heap = client_connect();

    REQUIRE(unsetenv("SHMHEAP_SIZES") == 0);
    return heap;
}

static const char *record_text(void)
{
    static char text[4096];
    FILE *file = fopen("sizes.csv", "re");

    REQUIRE(file);
    text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
    fclose(file);
    REQUIRE(strncmp(text, SIZE_ROW_HEADER, strlen(SIZE_ROW_HEADER)) == 0);
    return text;
}

TEST(each_size_has_its_class_count_bytes_and_peak)
{
    shmheap *heap = connect_recording("64M");

    for (int i = 0; i < 10; i++)
        REQUIRE_EQ(shmheap_free(heap, shmheap_alloc(heap, 100)), 0);
    for (int i = 0; i < 3; i++)
        REQUIRE(shmheap_calloc(heap, 10, 10000));
    REQUIRE(shmheap_alloc(heap, 0));
    REQUIRE(shmheap_aligned_alloc(heap, 256, 40));
    shmheap_close(heap);

    REQUIRE_CONTAINS(record_text(), "\n1,100,112,10,0,1000,1120,1\n");
    REQUIRE_CONTAINS(record_text(), "\n1,100000,0,3,0,300000,307200,3\n");
    REQUIRE_CONTAINS(record_text(), "\n1,0,16,1,0,0,16,1\n");
    REQUIRE_CONTAINS(record_text(), "\n1,40,48,1,1,40,256,1\n");
}

static void allocate_and_exit(void *heap)
{
    REQUIRE(shmheap_alloc(heap, 30));
    exit(0);
}

TEST(a_forked_child_adds_only_its_own_allocations_at_exit)
{
    shmheap *heap = connect_recording("64M");

    REQUIRE(shmheap_alloc(heap, 20));
    child_run(allocate_and_exit, heap);
    shmheap_close(heap);
    REQUIRE_CONTAINS(record_text(), "peak_blocks\n1,30,32,1,0,30,32,1\n1,20,32,1,0,20,32,1\n");
}

TEST(a_file_that_cannot_be_written_fails_the_connection)
{
    daemon_start("4M");
    REQUIRE(setenv("SHMHEAP_SIZES", "absent/sizes.csv", 1) == 0);
    REQUIRE_REFUSED(shmheap_connect(NULL, NULL), ENOENT);
    REQUIRE_CONTAINS(shmheap_last_error(), "absent/sizes.csv, which SHMHEAP_SIZES names");
}
