/* Sizes and escaping, which the CLI and the daemon share. */
#include <string.h>

#include "common/size.h"
#include "common/text.h"
#include "tests/harness/harness.h"

TEST(sizes_read_as_they_are_written)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } sizes[] = {
        {"0", 0},       {"007", 7},
        {"512 b", 512}, {"1k", KIB},
        {"1G", GIB},    {"1GiB", GIB},
        {"1 gb", GIB},  {"1.5M", 3 * MIB / 2},
        {"0.1K", 102},  {"7E", UINT64_C(7) << 60},
    };
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        uint64_t bytes;
        test_context("%s", sizes[i].text);
        REQUIRE(size_parse(sizes[i].text, &bytes));
        REQUIRE_EQ(bytes, sizes[i].bytes);
    }
}

TEST(what_is_not_plainly_a_size_is_refused)
{
    static const char *const texts[] = {
        "",
        "G",
        "-1",
        "+1",
        "1.5",
        "1.",
        "1,5G",
        "1,000",
        "1 000",
        "0x10",
        "1e3",
        "1GG",
        "1Gi B",
        "8E",
        "18446744073709551617",
        "99999999999999999999999999999999999999999E",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        uint64_t bytes;
        test_context("%s", texts[i]);
        REQUIRE(!size_parse(texts[i], &bytes));
    }
}

TEST(a_formatted_size_reads_back_within_a_tenth_of_its_unit)
{
    struct random random = random_new();
    REQUIRE_CONTAINS(size_format(GIB - 1).text, "1023.9 MiB");
    REQUIRE_CONTAINS(size_format(UINT64_MAX).text, "15.9 EiB");
    for (int i = 0; i < 10000; i++) {
        uint64_t bytes = random_size(&random, (size_t)1 << 62), read;
        REQUIRE(size_parse(size_format(bytes).text, &read));
        REQUIRE_LE(read, bytes);
        REQUIRE_LE(bytes - read, bytes / 10);
    }
}

TEST(escaped_text_is_utf8_without_controls_and_fits_its_buffer)
{
    struct random random = random_new();
    for (int round = 0; round < 20000; round++) {
        char text[13] = "", escaped[TEXT_ESCAPED_SIZE(sizeof text)];
        for (size_t i = 0; i < sizeof text - 1; i++)
            text[i] = (char)random_next(&random);
        size_t size = 1 + random_below(&random, sizeof escaped);

        REQUIRE_LE(strlen(text_escape(escaped, size, text)), size - 1);
        json_t *string = json_string(escaped);
        REQUIRE(string);
        json_decref(string);
        for (const unsigned char *c = (unsigned char *)escaped; *c; c++)
            REQUIRE(*c >= ' ' && *c != 0x7f && !(c[0] == 0xc2 && c[1] < 0xa0));
    }
}
