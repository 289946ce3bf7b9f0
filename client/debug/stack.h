/* The calling thread's stack. */
#pragma once

#include "lib/ledger.h"

struct stack {
    uint32_t thread;
    uint32_t depth;
    const char *code[LEDGER_FRAMES_MAX]; /* each is inside the instruction that its frame is at */
};

/* Loads the unwinder, which calls malloc() and so cannot be left until a fault. */
void stack_init(void);

/* At most `depth` frames, from the caller of the library outwards. */
void stack_capture(struct stack *stack, uint32_t depth);

/* The same from a faulting instruction. `trampoline` is where the signal's handler returns to. */
void stack_capture_fault(struct stack *stack, uint32_t depth, const void *trampoline);

/* The path of the file that some code is from, or "", and its address in that file. */
const char *stack_locate(const char *code, uint64_t *address);

/* The stack's blob; 0 if it is empty or there is no room. */
uint32_t stack_intern(const struct stack *stack, const struct ledger *ledger);
