/* The configuration file. What is accepted must print as a file that means the same. */
#include "daemon/config.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

static int file;
static char path[32];

static void seed_text(const char *text)
{
    fuzz_seed(text, strlen(text));
}

static void seed_keys(const char *heading, const struct setting *key)
{
    for (char text[256]; key->key; key++) {
        snprintf(text, sizeof(text), "%s\n%s = %s\n", heading, key->key,
                 key->initial ? key->initial : "2097152");
        seed_text(text);
    }
}

void target_prepare(void)
{
    static const uint16_t utf16[] = u"\ufeff[heap a]\r\nsize = 2M\r\n";

    file = memfd_create("config", MFD_CLOEXEC);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", file);

    seed_keys("[daemon]", daemon_keys);
    seed_keys("[heap default]", heap_keys);
    seed_text("# all\n[daemon]\nadmin_groups = group, 7 ; two\n[heap \"a\"]\nsize: '1.5 GiB'\n"
              "overcommit = on\nread_users = *\n[heap b]\nMax-Size = 1T\nwrite_users = user 0\n");
    seed_text("[heap t]\nsize = 64M\nclasses = 16..128 step 16, 1K reserve 3\npivots = 64\n"
              "reserve = 10\nreserve_growth = 50%\nsnapshot = \"a b\"\nsnapshot_interval = 2h\n");
    fuzz_seed(utf16, sizeof(utf16) - sizeof(*utf16));
}

/* The file as the daemon understands it, or NULL if it is refused. */
static char *understand(const void *data, size_t size)
{
    struct failure failure = {0};
    char *text;

    EXPECT(ftruncate(file, 0) == 0 && pwrite(file, data, size, 0) == (ssize_t)size);

    struct config *config = config_load(path, 0, &failure);

    if (!config) {
        EXPECT(failure.error != 0 && failure.text[0] != '\0');
        return NULL;
    }

    FILE *output = open_memstream(&text, &size);

    config_print(config, output);
    EXPECT(fclose(output) == 0);
    free(config);
    return text;
}

void target_run(const uint8_t *data, size_t size)
{
    char *first = understand(data, size);
    char *second = first ? understand(first, strlen(first)) : NULL;

    EXPECT(!first || (second && strcmp(first, second) == 0));
    free(first);
    free(second);
}
