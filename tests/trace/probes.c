/* The probes that `shmheapctl trace` does not use, met as any tracer meets them: the nop that a
 * note points to becomes a breakpoint, and the note says which registers hold the arguments. */
#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/harness/harness.h"

enum {
    SITES_MAX = 32,
    ARGUMENTS_MAX = 4,
    NOP = 0x90,
    BREAKPOINT = 0xcc,
};

struct firing {
    int count;
    uint64_t arguments[ARGUMENTS_MAX];
};

static struct site {
    unsigned char *address;
    const char *operands; /* such as "-4@%edi 8@%r13" */
    volatile struct firing *firing;
} sites[SITES_MAX];
static size_t site_count;

static uint64_t register_read(const mcontext_t *context, const char *name)
{
    static const char *const names[] = {"8",  "9",  "10", "11", "12", "13", "14", "15",
                                        "di", "si", "bp", "bx", "dx", "ax", "cx"};

    for (int i = REG_R8; i <= REG_RCX; i++)
        if (strncmp(name + 1, names[i], strlen(names[i])) == 0)
            return (uint64_t)context->gregs[i];
    abort();
}

static void on_breakpoint(int number, siginfo_t *info, void *interrupted)
{
    const mcontext_t *context = &((ucontext_t *)interrupted)->uc_mcontext;
    const struct site *site = sites;

    (void)number, (void)info;
    while (site->address + 1 != (unsigned char *)context->gregs[REG_RIP])
        site++;
    site->firing->count++;

    const char *operand = site->operands;

    for (int i = 0; i < ARGUMENTS_MAX && (operand = strchr(operand, '@')); i++, operand++)
        site->firing->arguments[i] = operand[1] == '$' ? strtoull(operand + 2, NULL, 10)
                                                       : register_read(context, operand + 2);
}

static void site_arm(struct site site)
{
    REQUIRE(site_count < SITES_MAX && *site.address == NOP);
    REQUIRE(mprotect(site.address - (uintptr_t)site.address % 4096, 1,
                     PROT_READ | PROT_WRITE | PROT_EXEC) == 0);
    sites[site_count++] = site;
    *site.address = BREAKPOINT;
}

static const Elf64_Shdr *notes_find(const char *file)
{
    const Elf64_Ehdr *header = (const void *)file;
    const Elf64_Shdr *sections = (const void *)(file + header->e_shoff);
    const char *names = file + sections[header->e_shstrndx].sh_offset;

    for (int i = 0; i < header->e_shnum; i++)
        if (strcmp(names + sections[i].sh_name, ".note.stapsdt") == 0)
            return &sections[i];
    FAIL("the library has no probes");
}

/* A note holds three addresses, the first the probe's; then its provider, name and operands. */
static void probe_arm(const char *wanted, volatile struct firing *firing)
{
    Dl_info library;

    REQUIRE(dladdr(shmheap_version(), &library));

    int fd = open(library.dli_fname, O_RDONLY | O_CLOEXEC);
    const char *file = mmap(NULL, (size_t)lseek(fd, 0, SEEK_END), PROT_READ, MAP_PRIVATE, fd, 0);

    REQUIRE(file != MAP_FAILED);
    close(fd);

    const Elf64_Shdr *notes = notes_find(file);

    for (size_t at = 0; at < notes->sh_size;) {
        const Elf64_Nhdr *note = (const void *)(file + notes->sh_offset + at);
        const char *body = (const char *)(note + 1) + sizeof("stapsdt");
        const char *provider = body + 3 * sizeof(uint64_t), *name = provider + sizeof("shmheap");
        uint64_t address;

        REQUIRE(strcmp(provider, "shmheap") == 0);
        memcpy(&address, body, sizeof(address));
        if (strcmp(name, wanted) == 0)
            site_arm((struct site){(unsigned char *)library.dli_fbase + address,
                                   name + strlen(name) + 1, firing});
        at += sizeof(*note) + sizeof("stapsdt") + (note->n_descsz + 3) / 4 * 4;
    }
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_breakpoint, .sa_flags = SA_SIGINFO},
              NULL);
}

TEST(send_and_recv_name_the_block_its_length_and_the_channel)
{
    static volatile struct firing sent, received;

    daemon_start("4M");

    shmheap *heap = client_connect();
    shmheap_channel *channel = shmheap_channel_open(heap, "work", NULL);
    char *first = shmheap_alloc(heap, 64), *second = shmheap_alloc(heap, 9000);

    probe_arm("send", &sent);
    probe_arm("recv", &received);
    REQUIRE_EQ(shmheap_send(channel, first, 10, 0), 0);
    REQUIRE_EQ(shmheap_send(channel, second, 20, 0), 0);
    REQUIRE(shmheap_recv(channel, NULL, 0) == first);
    REQUIRE(sent.count == 2 && received.count == 1);
    REQUIRE_EQ(sent.arguments[0], received.arguments[0]);
    REQUIRE_EQ(sent.arguments[1] - received.arguments[1], second - first);
    REQUIRE(sent.arguments[2] == 20 && received.arguments[2] == 10);
    REQUIRE(sent.arguments[3] != 0 && sent.arguments[3] == received.arguments[3]);
    shmheap_channel_close(channel);
    shmheap_close(heap);
}

TEST(fail_gives_the_error_and_its_text)
{
    static volatile struct firing failed;

    daemon_start("4M");

    shmheap *heap = client_connect();

    probe_arm("fail", &failed);
    REQUIRE(shmheap_alloc(heap, 3 << 20));
    REQUIRE_EQ(failed.count, 0);
    REQUIRE_REFUSED(shmheap_alloc(heap, 3 << 20), ENOMEM);
    REQUIRE_EQ(failed.count, 1);
    REQUIRE_EQ((int)failed.arguments[0], ENOMEM);
    REQUIRE(strcmp((const char *)failed.arguments[1], shmheap_last_error()) == 0);
    shmheap_close(heap);
}
