#include "client/debug/fault.h"

#include <errno.h>
#include <signal.h>

#include "client/debug/access.h"
#include "client/debug/misuse.h"

static struct sigaction previous;

static bool find_sealed(const struct debug *debug, uint64_t offset, struct holding *holding)
{
    for (uint32_t number = 1;
         debug->session != 0 && (holding->note = note_numbered(&debug->ledger, number)); number++)
        if (note_session(holding->note) == debug->session && (holding->note->flags & NOTE_SEALED) &&
            !block_find(debug->space, note_offset(holding->note), &holding->block) &&
            offset - holding->block.offset < holding->block.size)
            return true;
    return false;
}

/* True if the instruction can be run again. */
static bool explain(struct debug *debug, const char *address, const void *trampoline)
{
    uint64_t offset = (uintptr_t)address - (uintptr_t)debug->blocks;
    struct holding holding;
    struct stack stack;

    debug_renew(debug);
    stack_capture_fault(&stack, (uint32_t)debug->settings.depth, trampoline);
    pthread_mutex_lock(&debug->mutex);
    if (address < debug->blocks)
        misuse_metadata_write(debug, address, &stack);

    bool sealed = find_sealed(debug, offset, &holding);
    /* Another thread may have unsealed the page meanwhile, or it was sealed by a parent. */
    bool retries =
        sealed || address != debug->unexplained || stack.thread != debug->unexplained_thread;

    debug->unexplained = sealed ? NULL : address;
    debug->unexplained_thread = stack.thread;
    if (sealed) {
        misuse_fault(debug, holding.note, offset - holding.block.offset, &stack);
        access_expose(debug, &holding);
    }
    pthread_mutex_unlock(&debug->mutex);
    return retries;
}

static void pass_on(int number, siginfo_t *info, void *context)
{
    bool was_sent = info->si_code <= 0;

    if (previous.sa_handler == SIG_IGN && was_sent)
        return;
    if (previous.sa_handler == SIG_DFL || previous.sa_handler == SIG_IGN) {
        /* A fault then happens again, and the core file shows the real one. */
        signal(number, SIG_DFL);
        if (was_sent)
            raise(number);
        return;
    }
    if (previous.sa_flags & SA_RESETHAND)
        signal(number, SIG_DFL);
    if (previous.sa_flags & SA_SIGINFO)
        previous.sa_sigaction(number, info, context);
    else
        previous.sa_handler(number);
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    int saved = errno;
    struct debug *debug = info->si_code == SEGV_ACCERR ? debug_find(info->si_addr) : NULL;
    bool explained = debug && explain(debug, info->si_addr, __builtin_return_address(0));

    errno = saved;
    if (!explained)
        pass_on(number, info, context);
}

static void install(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};

    sigaction(SIGSEGV, NULL, &previous);
    action.sa_mask = previous.sa_mask;
    action.sa_flags |= previous.sa_flags & SA_NODEFER;
    sigaction(SIGSEGV, &action, NULL);
}

void fault_init(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install);
}
