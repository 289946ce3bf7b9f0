/* The reader of snapshots, given every way of spoiling a small one. */
#include <string.h>
#include <sys/mman.h>

#include "common/segment.h"
#include "snapshot/restore.h"
#include "snapshot/words.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"

struct image {
    union {
        struct snapshot_header header;
        unsigned char bytes[2048];
    };
    size_t size;
};

static struct image fixture(void)
{
    struct image image = {0};
    FILE *file = fopen(TEST_SOURCE_DIR "/tests/fixtures/version-1.snapshot", "rbe");

    REQUIRE(file);
    image.size = fread(image.bytes, 1, sizeof(image.bytes), file);
    REQUIRE(feof(file));
    fclose(file);
    return image;
}

static void make_checksums_match(struct image *image)
{
    image->header.body_crc = htole64(
        crc_add(0, image->bytes + sizeof(image->header), image->size - sizeof(image->header)));
    image->header.header_crc = htole64(header_crc(&image->header));
}

static bool restore_into(struct snapshot_input *input, uint64_t size)
{
    struct snapshot_summary summary;
    struct shape shape;
    struct heap heap;
    uint64_t bytes;

    shape_init(&shape, size, 0);
    snapshot_shape(input, &shape);
    REQUIRE(!heap_measure(&shape, &bytes));

    void *segment = segment_map(-1, bytes, true);

    REQUIRE(segment && !heap_format(&heap, segment, &shape, 1, &(struct host){.fd = -1}));

    bool restored = snapshot_restore(input, &heap, &summary);

    if (restored)
        REQUIRE_EQ(bare_check(&heap, NULL, NULL).damage_count, 0);
    segment_unmap(segment, bytes);
    return restored;
}

/* Returns the cause of the refusal, or "restored" if the result is a sound heap. */
static const char *outcome_in(struct image *image, uint64_t heap_size)
{
    static struct failure failure;
    struct snapshot_input input;
    FILE *stream = fmemopen(image->bytes, image->size, "r");

    REQUIRE(stream);
    failure.text[0] = '\0';

    bool restored = snapshot_open(&input, stream, &failure) && restore_into(&input, heap_size);

    fclose(stream);
    return restored ? "restored" : failure.text;
}

static const char *outcome(struct image *image)
{
    return outcome_in(image, 1 << 20);
}

TEST(a_file_cut_anywhere_is_refused_as_truncated)
{
    struct image image = fixture();

    REQUIRE_CONTAINS(outcome(&image), "restored");
    while (--image.size > 0)
        REQUIRE_CONTAINS(outcome(&image), "truncated");
    REQUIRE_CONTAINS(outcome(&image), "empty");
}

TEST(a_change_to_any_byte_is_refused_as_damage)
{
    struct random random = random_new();

    for (size_t i = 0, size = fixture().size; i < size; i++) {
        struct image image = fixture();

        image.bytes[i] ^= 1 << random_below(&random, 8);
        REQUIRE_CONTAINS(outcome(&image), i < sizeof(uint64_t) ? "not a snapshot" : "checksum");
    }
}

TEST(bytes_past_the_end_are_refused)
{
    struct image image = fixture();

    image.size++;
    REQUIRE_CONTAINS(outcome(&image), "goes on past");
}

TEST(a_newer_version_is_refused_as_such)
{
    struct image image = fixture();

    image.header.version = htole64(SNAPSHOT_VERSION + 1);
    image.header.grain = 0;
    make_checksums_match(&image);
    REQUIRE_CONTAINS(outcome(&image), "version 2, and this release reads up to version 1");
}

TEST(a_heap_that_is_too_small_is_refused_with_both_sizes)
{
    struct image image = fixture();

    REQUIRE_CONTAINS(outcome_in(&image, 16 << 10), "heap of 16 KiB, and came from one of 1 MiB");
}

TEST(forged_fields_give_a_refusal_or_a_sound_heap)
{
    struct random random = random_new();
    unsigned restored = 0, rounds = TEST_SCALED(1000);

    for (unsigned round = 0; round < rounds; round++) {
        struct image image = fixture();
        uint64_t values[] = {random_below(&random, 6), UINT64_C(1) << random_below(&random, 64),
                             -random_below(&random, 5000), 16 * random_size(&random, 1 << 17)};
        uint64_t value = htole64(values[random_below(&random, 4)]);
        size_t at = 8 + random_below(&random, image.size - 16);

        /* Names shift the fields out of line, but most fields begin where zeros end. */
        while (round % 2 && at > 8 && (image.bytes[at] == 0 || image.bytes[at - 1] != 0))
            at--;
        memcpy(image.bytes + at, &value, sizeof(value));
        make_checksums_match(&image);

        const char *text = outcome(&image);

        REQUIRE(*text && !strstr(text, "checksum"));
        restored += strcmp(text, "restored") == 0;
    }
    REQUIRE(restored > 0 && restored < rounds);
}
