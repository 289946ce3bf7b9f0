#include "snapshot/output.h"

#include <errno.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "common/errors.h"
#include "snapshot/words.h"

static void output_fail(struct output *output, const char *verb)
{
    if (!output->failed)
        failure_from_errno(output->failure, "%s %s", verb, output->path);
    output->failed = true;
}

void output_check(struct output *output, enum cause cause, const char *name)
{
    if (!cause || output->failed)
        return;
    failure_set(output->failure, cause_errno(cause), "cannot save \"%s\": %s", name,
                cause_text(cause));
    output->failed = true;
}

void *output_need(struct output *output, void *memory)
{
    if (!memory)
        output_fail(output, "list what goes into");
    return memory;
}

static void write_at(struct output *output, const char *data, size_t size, uint64_t position)
{
    for (size_t done = 0; done < size && !output->failed;) {
        ssize_t count = pwrite(output->fd, data + done, size - done, (off_t)(position + done));
        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || errno != EINTR)
            output_fail(output, "write");
    }
}

static void flush(struct output *output)
{
    output->crc = crc_add(output->crc, output->buffer, output->buffered);
    write_at(output, output->buffer, output->buffered, output->summary.file_bytes);
    output->summary.file_bytes += output->buffered;
    output->buffered = 0;
}

/* `size` is at most OUTPUT_CHUNK. */
static void put(struct output *output, const void *data, size_t size)
{
    if (output->digest)
        *output->digest = crc_add(*output->digest, data, size);
    if (output->rehearsing)
        return;
    if (size > sizeof output->buffer - output->buffered)
        flush(output);
    memcpy(output->buffer + output->buffered, data, size);
    output->buffered += size;
}

static void put_words(struct output *output, void *fields, size_t size)
{
    words_convert(fields, size);
    put(output, fields, size);
}

void output_rewind(struct output *output)
{
    output->summary = (struct snapshot_summary){.file_bytes = sizeof(struct snapshot_header)};
    output->crc = 0;
    output->buffered = 0;
    if (ftruncate(output->fd, 0) < 0)
        output_fail(output, "write");
}

void output_entry(struct output *output, enum snapshot_kind kind, void *fields, size_t size,
                  const char *name)
{
    put_words(output, &(uint64_t){kind}, sizeof(uint64_t));
    put_words(output, fields, size);
    if (name)
        put(output, name, strlen(name));
}

/* Reading a hole through the mapping would allocate it; reading it from the file does not. */
static void fetch(struct output *output, const char *from, size_t size)
{
    const struct snapshot_source *source = output->source;

    if (size < HEAP_PAGE_SIZE)
        memcpy(output->chunk, from, size);
    else if (pread(source->segment_fd, output->chunk, size,
                   (off_t)heap_offset_of(source->heap, from)) != (ssize_t)size)
        output_fail(output, "read the heap for");
}

/* How many of `size` bytes lie in a hole that fills whole chunks. */
static uint64_t hole_ahead(const struct output *output, const char *from, uint64_t size)
{
    if (size <= OUTPUT_CHUNK)
        return 0;

    uint64_t offset = heap_offset_of(output->source->heap, from);
    off_t data = lseek(output->source->segment_fd, (off_t)offset, SEEK_DATA);

    if (data < 0)
        return errno == ENXIO ? size : 0;
    return min64(((uint64_t)data - offset) / OUTPUT_CHUNK * OUTPUT_CHUNK, size);
}

/* The end of the pages from `at` on that are all zero, or none of which is. */
static size_t stretch_end(const char *chunk, size_t at, size_t size, bool zero)
{
    static const char zeros[HEAP_PAGE_SIZE];

    while (at < size && (memcmp(chunk + at, zeros, min64(size - at, sizeof zeros)) == 0) == zero)
        at += min64(size - at, sizeof zeros);
    return at;
}

/* `zeros` have not been written yet. Returns how many that is true of afterwards. */
static uint64_t put_chunk(struct output *output, size_t size, uint64_t zeros)
{
    for (size_t at = 0;;) {
        size_t begin = stretch_end(output->chunk, at, size, true);

        zeros += begin - at;
        if (begin == size)
            return zeros;
        at = stretch_end(output->chunk, begin, size, false);
        put_words(output, &(struct snapshot_piece){zeros, at - begin},
                  sizeof(struct snapshot_piece));
        put(output, output->chunk + begin, at - begin);
        zeros = 0;
    }
}

static void advance(struct output *output, uint64_t bytes)
{
    if (output->rehearsing)
        return;
    output->summary.block_bytes += bytes;
    if (output->source->progress)
        output->source->progress(output->summary.block_bytes, output->total_bytes);
}

/* The same contents give the same pieces wherever the holes are, so digests can be compared. */
static void put_contents(struct output *output, const char *from, uint64_t size)
{
    uint64_t zeros = 0;

    for (uint64_t step; size != 0 && !output->failed; from += step, size -= step) {
        step = hole_ahead(output, from, size);
        if (step != 0) {
            zeros += step;
        } else {
            step = min64(size, OUTPUT_CHUNK);
            fetch(output, from, step);
            zeros = put_chunk(output, step, zeros);
        }
        advance(output, step);
    }
    if (zeros != 0)
        put_words(output, &(struct snapshot_piece){zeros, 0}, sizeof(struct snapshot_piece));
}

/* What was asked for is not recorded. This is what a move would keep, which is no less. */
static uint64_t alignment_of(const struct block *block)
{
    uint64_t bits = block->slot                  ? block->size
                    : block->word & PAGE_ALIGNED ? block->offset | BLOCK_ALIGNMENT_MAX
                                                 : HEAP_PAGE_SIZE;
    return bits & -bits;
}

void output_blocks(struct output *output, uint64_t arena, const struct block *first, uint64_t count)
{
    struct snapshot_blocks fields = {arena, first->offset, first->size, count, alignment_of(first)};

    output_entry(output, SNAPSHOT_BLOCKS, &fields, sizeof fields, NULL);
    put_contents(output, block_address(first), first->size * count);
    if (!output->rehearsing)
        output->summary.blocks += count;
}

void output_finish(struct output *output)
{
    const struct heap *heap = output->source->heap;

    flush(output);

    struct snapshot_header header = {
        .magic = SNAPSHOT_MAGIC,
        .version = SNAPSHOT_VERSION,
        .file_bytes = output->summary.file_bytes,
        .heap_bytes = heap_size(heap),
        .grain = UINT64_C(1) << heap->shape.slab_shift,
        .saved_at = (uint64_t)time(NULL),
        .body_crc = output->crc,
    };

    words_convert(&header, sizeof header);
    header.header_crc = htole64(header_crc(&header));
    write_at(output, (const char *)&header, sizeof header, 0);
}
