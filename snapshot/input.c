#include "snapshot/input.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "lib/atomics.h"
#include "lib/format.h"
#include "snapshot/words.h"

enum {
    STEP_BYTES = 256 * 1024 /* read and summed while it is in the cache */
};

static bool refuse_length(const struct snapshot_input *input, uint64_t length, uint64_t expected)
{
    if (ferror(input->stream))
        return failure_set(input->failure, errno, "%s", strerror(errno));
    if (length > expected)
        return failure_set(input->failure, EUCLEAN,
                           "it is damaged: it goes on past its %" PRIu64 " bytes", expected);
    return failure_set(input->failure, EUCLEAN,
                       "it is truncated: it has %" PRIu64 " of its %" PRIu64 " bytes", length,
                       expected);
}

bool input_refuse(struct snapshot_input *input, const char *fault)
{
    return failure_set(input->failure, EUCLEAN, "it is damaged before byte %" PRIu64 ": %s",
                       input->position, fault);
}

static bool header_read(struct snapshot_input *input)
{
    struct snapshot_header *header = &input->header;
    uint64_t magic = htole64(SNAPSHOT_MAGIC);
    size_t got = fread(header, 1, sizeof *header, input->stream);

    input->position = got;
    if (ferror(input->stream))
        return refuse_length(input, got, sizeof *header);
    if (got == 0)
        return failure_set(input->failure, EUCLEAN, "it is empty");
    if (memcmp(header, &magic, min64(got, sizeof magic)) != 0)
        return failure_set(input->failure, EINVAL, "it is not a snapshot of a heap");
    if (got < sizeof *header)
        return failure_set(input->failure, EUCLEAN, "it is truncated: it ends inside its header");
    if (le64toh(header->header_crc) != header_crc(header))
        return failure_set(input->failure, EUCLEAN,
                           "it is damaged: its header does not match its checksum");
    words_convert(header, sizeof *header);
    return true;
}

bool snapshot_open(struct snapshot_input *input, FILE *stream, struct failure *failure)
{
    const struct snapshot_header *header = &input->header;
    struct stat status;

    *input = (struct snapshot_input){.stream = stream, .failure = failure};
    if (!header_read(input))
        return false;
    if (header->version > SNAPSHOT_VERSION)
        return failure_set(failure, EPROTO,
                           "its format is version %" PRIu64 ", and this release reads up to "
                           "version %d; use a newer release",
                           header->version, SNAPSHOT_VERSION);
    if (header->version == 0 || header->file_bytes < sizeof *header || header->heap_bytes == 0 ||
        header->heap_bytes > HEAP_SIZE_MAX || header->heap_bytes % HEAP_PAGE_SIZE != 0 ||
        !is_power_of_two(header->grain) || header->grain < HEAP_PAGE_SIZE ||
        header->grain > 1 << SLAB_SHIFT_MAX)
        return input_refuse(input, "a field of the header is out of range");
    /* Only to refuse sooner than reading it all would. */
    if (fstat(fileno(stream), &status) == 0 && S_ISREG(status.st_mode) &&
        (uint64_t)status.st_size != header->file_bytes)
        return refuse_length(input, (uint64_t)status.st_size, header->file_bytes);
    return true;
}

bool input_read(struct snapshot_input *input, void *data, uint64_t size)
{
    if (size > input->header.file_bytes - input->position)
        return input_refuse(input, "an entry runs past the end");
    for (char *to = data; size != 0;) {
        size_t step = (size_t)min64(size, STEP_BYTES);
        size_t got = fread(to, 1, step, input->stream);

        input->crc = crc_add(input->crc, to, got);
        input->position += got;
        if (got < step)
            return refuse_length(input, input->position, input->header.file_bytes);
        to += step;
        size -= step;
    }
    return true;
}

bool input_words(struct snapshot_input *input, void *fields, size_t size)
{
    if (!input_read(input, fields, size))
        return false;
    words_convert(fields, size);
    return true;
}

bool input_finish(struct snapshot_input *input)
{
    uint64_t end = input->header.file_bytes;
    char rest[HEAP_PAGE_SIZE];

    while (input->position < end)
        if (!input_read(input, rest, min64(end - input->position, sizeof rest)))
            return false;
    if (fgetc(input->stream) != EOF)
        return refuse_length(input, UINT64_MAX, end);
    return input->crc == input->header.body_crc ||
           failure_set(input->failure, EUCLEAN,
                       "it is damaged: its contents do not match their checksum");
}
