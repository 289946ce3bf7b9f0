/* Broadcasts 1080p frames without copying them. Consumers may come, go and be killed at any time.
 *
 *   frames camera COUNT     sends COUNT frames at 60 a second, then ends the stream
 *   frames consumer         checks each frame where it lies, and prints its number
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <shmheap.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    WIDTH = 1920,
    HEIGHT = 1080,
    FRAME_NS = 1000000000 / 60,
};

struct frame {
    uint64_t number;
    uint8_t pixels[HEIGHT][WIDTH * 3];
};

static shmheap *heap;

/* A consumer that falls four frames behind skips the oldest, and never holds the camera up. */
static shmheap_channel *open_frames(unsigned flags)
{
    struct shmheap_channel_opts opts = {
        .size = sizeof(opts),
        .kind = SHMHEAP_CHANNEL_BROADCAST,
        .policy = SHMHEAP_FULL_DROP_OLDEST,
        .capacity = 4,
        .flags = flags,
    };
    shmheap_channel *channel = NULL;

    if (!(heap = shmheap_connect(NULL, NULL)) ||
        !(channel = shmheap_channel_open(heap, "frames", &opts)))
        errx(1, "%s", shmheap_last_error());
    return channel;
}

static uint8_t shade(uint64_t number, int row)
{
    return (uint8_t)(number + (uint64_t)row);
}

static void film(shmheap_channel *channel, uint64_t count)
{
    for (uint64_t number = 1; number <= count; number++) {
        struct frame *frame = shmheap_alloc(heap, sizeof(*frame));

        if (!frame)
            errx(1, "%s", shmheap_last_error());
        frame->number = number;
        for (int row = 0; row < HEIGHT; row++)
            memset(frame->pixels[row], shade(number, row), sizeof(frame->pixels[row]));

        /* From here on the frame is the channel's. */
        if (shmheap_send(channel, frame, sizeof(*frame), 0) < 0) {
            if (errno == EPIPE)
                return;
            errx(1, "%s", shmheap_last_error());
        }
        nanosleep(&(struct timespec){.tv_nsec = FRAME_NS}, NULL);
    }
    shmheap_channel_remove(heap, "frames");
}

static void watch(shmheap_channel *channel)
{
    for (const struct frame *frame; (frame = shmheap_recv(channel, NULL, -1));) {
        for (int row = 0; row < HEIGHT; row++)
            if (frame->pixels[row][row] != shade(frame->number, row))
                errx(1, "frame %" PRIu64 " is torn", frame->number);
        printf("frame %" PRIu64 "\n", frame->number);
        fflush(stdout);
        shmheap_free(heap, frame);
    }
    if (errno != EPIPE)
        errx(1, "%s", shmheap_last_error());
}

int main(int argc, char **argv)
{
    shmheap_channel *channel;
    char *end = NULL;
    long long count = argc == 3 ? strtoll(argv[2], &end, 10) : 0;

    if (count > 0 && *end == '\0' && strcmp(argv[1], "camera") == 0)
        film(channel = open_frames(SHMHEAP_CHANNEL_KEEP_LATEST), (uint64_t)count);
    else if (argc == 2 && strcmp(argv[1], "consumer") == 0)
        watch(channel = open_frames(SHMHEAP_CHANNEL_FROM_LATEST));
    else
        errx(2, "usage: frames camera COUNT | frames consumer");
    shmheap_channel_close(channel);
    shmheap_close(heap);
    return 0;
}
