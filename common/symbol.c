#include "common/symbol.h"

#include <fcntl.h>
#include <inttypes.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/text.h"

enum {
    SYMBOLS_PER_READ = 64,
    SYMBOLS_MAX = 1 << 22,
};

typedef ElfW(Ehdr) elf_header;
typedef ElfW(Shdr) elf_section;
typedef ElfW(Sym) elf_symbol;

static bool read_section(int fd, const elf_header *header, size_t index, elf_section *section)
{
    return index < header->e_shnum &&
           pread(fd, section, sizeof(*section),
                 (off_t)(header->e_shoff + index * sizeof(*section))) == sizeof(*section);
}

/* The offset of the function's name among the table's strings, or 0. */
static uint32_t search_table(int fd, const elf_section *table, uint64_t address)
{
    elf_symbol symbols[SYMBOLS_PER_READ];
    size_t total = table->sh_size / sizeof(symbols[0]);

    for (size_t done = 0; done < total && done < SYMBOLS_MAX; done += SYMBOLS_PER_READ) {
        ssize_t size = pread(fd, symbols, sizeof(symbols),
                             (off_t)(table->sh_offset + done * sizeof(symbols[0])));

        if (size <= 0)
            break;
        for (size_t i = 0; i < (size_t)size / sizeof(symbols[0]) && done + i < total; i++)
            if (ELF64_ST_TYPE(symbols[i].st_info) == STT_FUNC &&
                address - symbols[i].st_value < symbols[i].st_size)
                return symbols[i].st_name;
    }
    return 0;
}

static void search_file(int fd, uint64_t address, char name[SYMBOL_SIZE])
{
    elf_header header;
    elf_section table;
    elf_section strings;

    if (pread(fd, &header, sizeof(header), 0) != sizeof(header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_shentsize != sizeof(table))
        return;
    for (size_t i = 0; read_section(fd, &header, i, &table); i++) {
        if (table.sh_type != SHT_SYMTAB && table.sh_type != SHT_DYNSYM)
            continue;

        uint32_t offset = search_table(fd, &table, address);

        if (offset != 0 && read_section(fd, &header, table.sh_link, &strings) &&
            pread(fd, name, SYMBOL_SIZE - 1, (off_t)(strings.sh_offset + offset)) > 0)
            return;
    }
}

int symbol_file_open(const char *path)
{
    struct stat file;

    /* The path may be another process's word, and merely opening a device can have effects. */
    return stat(path, &file) == 0 && S_ISREG(file.st_mode)
               ? open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK)
               : -1;
}

char *symbol_find(const char *path, uint64_t address, char name[SYMBOL_SIZE])
{
    int fd = symbol_file_open(path);

    memset(name, 0, SYMBOL_SIZE);
    if (fd >= 0) {
        search_file(fd, address, name);
        close(fd);
    }
    return name;
}

char *frame_format(char text[FRAME_TEXT_SIZE], unsigned number, const char *path, uint64_t address)
{
    char name[SYMBOL_SIZE];
    char shown_name[SYMBOL_SIZE];
    char shown_path[FRAME_TEXT_SIZE - 2 * SYMBOL_SIZE];

    text_escape(shown_name, sizeof(shown_name), symbol_find(path, address, name));
    text_escape(shown_path, sizeof(shown_path), path);
    snprintf(text, FRAME_TEXT_SIZE, "#%u %s (%s+0x%" PRIx64 ")", number,
             name[0] != '\0' ? shown_name : "??", path[0] != '\0' ? shown_path : "??", address);
    return text;
}
