/* Naming a frame of a stack, with nothing but libc. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    SYMBOL_SIZE = 128, /* a longer name is cut */
    FRAME_TEXT_SIZE = 768,
};

/* A descriptor to read the file by, or -1 unless it is a regular one. */
int symbol_file_open(const char *path);

/* The function at an address of an ELF file of this machine, by its symbol table; "" if there is
 * none. The file may hold anything at all. Safe in a signal handler. Returns `name`. */
char *symbol_find(const char *path, uint64_t address, char name[SYMBOL_SIZE]);

/* "#0 main (/usr/bin/app+0x1b2c)", escaped for a terminal. Returns `text`. */
char *frame_format(char text[FRAME_TEXT_SIZE], unsigned number, const char *path, uint64_t address);
