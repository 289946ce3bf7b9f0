/* A snapshot file. What is restored must be a sound heap. */
#include <string.h>

#include "common/segment.h"
#include "lib/check.h"
#include "snapshot/restore.h"
#include "snapshot/words.h"
#include "tests/fuzz/fuzz.h"

enum {
    ROOM_MAX = 4 << 20
};

static union {
    struct snapshot_header header;
    uint8_t bytes[4096];
} file;

/* One file of whole words, names included, so that mutations which move bytes keep fields whole. */
static void seed_words(uint64_t position, uint64_t size, uint64_t count)
{
    /* clang-format off */
    uint64_t words[] = {
        SNAPSHOT_MAGIC, SNAPSHOT_VERSION, 0, 1 << 20, 1 << 14, 0, 0, 0,
        SNAPSHOT_ARENA, 8, SNAPSHOT_MAGIC,
        SNAPSHOT_BLOCKS, 1, position, size, count, 16, size * count - 8, 8, 1,
        SNAPSHOT_ROOT, 1, HEAP_PAGE_SIZE + position, 0,
        SNAPSHOT_BLOCKS, 0, position + size * count, size, 1, 16, size, 0,
        SNAPSHOT_NAME, size, 8, SNAPSHOT_MAGIC,
    };
    /* clang-format on */

    words_convert(words, sizeof(words));
    fuzz_seed(words, sizeof(words));
}

void target_prepare(void)
{
    FILE *fixture = fopen(TEST_SOURCE_DIR "/tests/fixtures/version-1.snapshot", "rbe");

    EXPECT(fixture);

    size_t size = fread(file.bytes, 1, sizeof(file.bytes), fixture);

    fclose(fixture);
    seed_words(0, 16, 3);
    seed_words(1 << 14, 2048, 8);
    seed_words(1 << 16, 1 << 16, 2);
    for (uint64_t time = 0; time < 4; time++) {
        file.header.saved_at = htole64(time);
        fuzz_seed(file.bytes, size);
    }
}

/* Its tables are small, so that they fill up and the check is quick. */
static void restore(struct snapshot_input *input)
{
    struct snapshot_summary summary;
    struct shape shape;
    struct heap heap;
    struct check check;
    uint64_t bytes;

    shape_init(&shape, min64(input->header.heap_bytes, ROOM_MAX), 0);
    shape.tables_size = 64 << 10;
    shape.records = RECORD_GROUP;
    shape.buckets = 4;
    snapshot_shape(input, &shape);
    EXPECT(heap_measure(&shape, &bytes) == CAUSE_NONE);

    void *segment = segment_map(-1, bytes, true);

    EXPECT(segment && !heap_format(&heap, segment, &shape, 1, &(struct host){.fd = -1}));
    if (snapshot_restore(input, &heap, &summary)) {
        check_begin(&check, &heap, NULL, NULL);
        while (!check_step(&check))
            continue;
        EXPECT(check.damage_count == 0);
    } else {
        EXPECT(input->failure->error != 0);
    }
    segment_unmap(segment, bytes);
}

/* No mutation would get past the checksums, so they are made to fit. The low bits of the time
 * can leave the body's, or both, as they are. */
void target_run(const uint8_t *data, size_t size)
{
    struct snapshot_header *header = &file.header;
    struct snapshot_input input;
    struct failure failure = {0};

    size = min64(size, sizeof(file.bytes));
    memcpy(file.bytes, data, size);
    if (size >= sizeof(*header)) {
        if (le64toh(header->saved_at) % 2 == 0) {
            header->file_bytes = htole64(size);
            header->body_crc = htole64(crc_add(0, header + 1, size - sizeof(*header)));
        }
        if (le64toh(header->saved_at) % 4 != 3)
            header->header_crc = htole64(header_crc(header));
    }

    FILE *stream = fmemopen(file.bytes, size, "r");

    EXPECT(stream);
    if (snapshot_open(&input, stream, &failure))
        restore(&input);
    fclose(stream);
}
