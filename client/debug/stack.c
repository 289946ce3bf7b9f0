#include "client/debug/stack.h"

#include <dlfcn.h>
#include <execinfo.h>
#include <link.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

/* The most frames that lie between the user's call and the unwinder. */
enum {
    LIBRARY_FRAMES = 24
};

static union ledger_path program;
/* Empty if the library is part of a program, whose frames cannot be told from ours. */
static const char *library_begin, *library_end;

static void init_once(void)
{
    struct dl_find_object self;
    void *frame;

    backtrace(&frame, 1);
    if (readlink("/proc/self/exe", program.text, sizeof(program.text) - 1) < 0)
        program.text[0] = '\0';
    if (_dl_find_object(init_once, &self) == 0 &&
        strstr(self.dlfo_link_map->l_name, "libshmheap.so")) {
        library_begin = self.dlfo_map_start;
        library_end = self.dlfo_map_end;
    }
}

void stack_init(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, init_once);
}

static bool is_ours(const char *code)
{
    return code >= library_begin && code < library_end;
}

/* Keeps the frames outside the one that returns to `mark`. Sanitizers add some inside it. */
static void capture(struct stack *stack, uint32_t depth, const void *mark, bool faulted)
{
    void *frames[LIBRARY_FRAMES + LEDGER_FRAMES_MAX];
    int count = depth != 0 ? backtrace(frames, LIBRARY_FRAMES + (int)depth) : 0;
    int next = 0;

    while (next < count && frames[next++] != mark)
        continue;
    while (!faulted && next < count && is_ours(frames[next]))
        next++;
    stack->thread = (uint32_t)gettid();
    /* A return address is past its call, and may belong to the next line or function. */
    for (stack->depth = 0; stack->depth < depth && next < count; stack->depth++)
        stack->code[stack->depth] = (char *)frames[next++] - !(faulted && stack->depth == 0);
}

__attribute__((noinline)) void stack_capture(struct stack *stack, uint32_t depth)
{
    capture(stack, depth, __builtin_return_address(0), false);
}

void stack_capture_fault(struct stack *stack, uint32_t depth, const void *trampoline)
{
    capture(stack, depth, trampoline, true);
}

const char *stack_locate(const char *code, uint64_t *address)
{
    struct dl_find_object object;

    *address = 0;
    if (_dl_find_object((void *)code, &object) != 0)
        return "";
    *address = (uintptr_t)code - object.dlfo_link_map->l_addr;
    return object.dlfo_link_map->l_name[0] != '\0' ? object.dlfo_link_map->l_name : program.text;
}

static uint32_t path_intern(const char *text, const struct ledger *ledger)
{
    union ledger_path path;
    size_t length = strnlen(text, sizeof(path.text) - 1);
    size_t whole_words = length / sizeof(uint64_t);

    path.words[whole_words] = 0;
    memcpy(path.text, text, length);
    return blob_intern(ledger, path.words, (uint32_t)whole_words + 1);
}

uint32_t stack_intern(const struct stack *stack, const struct ledger *ledger)
{
    uint64_t frames[LEDGER_FRAMES_MAX];
    const char *previous = NULL;
    uint32_t path = 0;

    for (uint32_t i = 0; i < stack->depth; i++) {
        uint64_t address;
        const char *text = stack_locate(stack->code[i], &address);

        if (text != previous)
            path = path_intern(text, ledger);
        previous = text;
        frames[i] = frame_make(path, address);
    }
    return stack->depth != 0 ? blob_intern(ledger, frames, stack->depth) : 0;
}
