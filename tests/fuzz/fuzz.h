/* What a fuzz target defines, and what the driver gives it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Runs once. It sets the target up, and calls fuzz_seed() for each input to start from. */
void target_prepare(void);

void target_run(const uint8_t *data, size_t size);

/* Seeds are made by code, so that they follow the formats. */
void fuzz_seed(const void *data, size_t size);

/* Anything false is a finding. */
#define EXPECT(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))

_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* libFuzzer's side. */
int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);
