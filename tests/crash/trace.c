/* Single-stepping costs some 30 us an instruction, and few instructions touch the segment. So the
 * tracer protects the span inside the tracee and lets it run at full speed. Each fault halts it
 * just before an access; the tracer then lifts the protection, single-steps that one instruction,
 * and protects the span again. The tracee is the unmodified library.
 *
 * This file knows the registers and instructions of x86-64. */
#include "tests/crash/trace.h"

#include <elf.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/harness/child.h"
#include "tests/harness/test.h"

#define SYSCALL_STOP (SIGTRAP | 0x80)
#define BREAKPOINT 0xcc

void trace_mark(void)
{
    syscall(SYS_tgkill, getpid(), gettid(), TRACE_MARK_SIGNAL);
}

static const char syscall_instruction[2] = {0x0f, 0x05};

static struct user_regs_struct trace_registers(const struct trace *trace)
{
    struct user_regs_struct registers;

    REQUIRE(ptrace(PTRACE_GETREGS, trace->thread, NULL, &registers) == 0);
    return registers;
}

static void trace_set_registers(const struct trace *trace, struct user_regs_struct *registers)
{
    REQUIRE(ptrace(PTRACE_SETREGS, trace->thread, NULL, registers) == 0);
}

/* Returns the signal of the thread's next halt. */
static int trace_wait(const struct trace *trace)
{
    int status = 0;

    REQUIRE(TEMP_FAILURE_RETRY(waitpid(trace->thread, &status, __WALL)) == trace->thread);
    test_poll_children();
    if (!WIFSTOPPED(status))
        FAIL("the traced thread ended, with wait status %#x", status);
    return WSTOPSIG(status);
}

static int trace_resume(const struct trace *trace, enum __ptrace_request how)
{
    REQUIRE(ptrace(how, trace->thread, NULL, NULL) == 0);
    return trace_wait(trace);
}

/* Every process has the same vDSO, though not at the same address. */
static uintptr_t gadget_find(pid_t thread)
{
    const char *vdso = (const char *)getauxval(AT_SYSINFO_EHDR);
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)vdso;
    Elf64_auxv_t entry = {0};
    char path[64];

    REQUIRE(vdso);
    const char *own =
        memmem(vdso, header->e_shoff, syscall_instruction, sizeof(syscall_instruction));
    REQUIRE(own);

    snprintf(path, sizeof(path), "/proc/%d/auxv", thread);
    FILE *vector = fopen(path, "re");
    REQUIRE(vector);
    while (entry.a_type != AT_SYSINFO_EHDR)
        REQUIRE(fread(&entry, sizeof(entry), 1, vector) == 1);
    fclose(vector);
    return entry.a_un.a_val + (uintptr_t)(own - vdso);
}

/* Makes the thread call mprotect(), and puts it back where it was. The call fails, harmlessly, once
 * the thread has unmapped the span. */
static void trace_protect(const struct trace *trace, int protection)
{
    struct user_regs_struct saved = trace_registers(trace);
    struct user_regs_struct call = saved;

    call.rip = trace->gadget;
    call.orig_rax = -1ULL; /* or the kernel would restart an interrupted call */
    call.rax = SYS_mprotect;
    call.rdi = trace->span.begin;
    call.rsi = trace->span.length;
    call.rdx = protection;
    trace_set_registers(trace, &call);
    REQUIRE_EQ(trace_resume(trace, PTRACE_SINGLESTEP), SIGTRAP);
    trace_set_registers(trace, &saved);
}

static void trace_arm(struct trace *trace)
{
    trace_protect(trace, trace->watch == TRACE_WRITES ? PROT_READ : PROT_NONE);
    trace->armed = true;
}

static void trace_disarm(struct trace *trace)
{
    if (trace->armed)
        trace_protect(trace, PROT_READ | PROT_WRITE);
    trace->armed = false;
}

static void park(void *context)
{
    (void)context;
    child_park();
}

void trace_require_support(void)
{
    pid_t child = child_start(park, NULL);
    bool allowed = ptrace(PTRACE_SEIZE, child, NULL, NULL) == 0;

    child_kill(child);
    if (!allowed)
        atf_tc_skip("this process may not use ptrace on its own children");
}

void trace_begin(struct trace *trace, pid_t thread, struct span span, enum trace_watch watch)
{
    *trace = (struct trace){thread, span, watch, .gadget = gadget_find(thread)};

    REQUIRE(ptrace(PTRACE_SEIZE, thread, NULL, PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD) == 0);
    trace_resume(trace, PTRACE_INTERRUPT);
}

static void require_mark(int signal)
{
    if (signal != TRACE_MARK_SIGNAL)
        FAIL("the traced thread got SIG%s", sigabbrev_np(signal));
}

bool trace_skip_to(struct trace *trace, uintptr_t pc)
{
    long code = ptrace(PTRACE_PEEKTEXT, trace->thread, pc, NULL);

    REQUIRE(ptrace(PTRACE_POKETEXT, trace->thread, pc, (code & ~0xffL) | BREAKPOINT) == 0);
    int signal = trace_resume(trace, PTRACE_CONT);
    REQUIRE(ptrace(PTRACE_POKETEXT, trace->thread, pc, code) == 0);
    if (signal != SIGTRAP) {
        require_mark(signal);
        return false;
    }

    struct user_regs_struct registers = trace_registers(trace);
    registers.rip = pc;
    trace_set_registers(trace, &registers);
    return true;
}

/* A string instruction traps after every element; it counts as one access. */
static void trace_perform_access(struct trace *trace)
{
    trace_disarm(trace);
    do
        REQUIRE_EQ(trace_resume(trace, PTRACE_SINGLESTEP), SIGTRAP);
    while (trace_registers(trace).rip == trace->pc);
}

/* If the thread is entering a call that discards memory, or wakes those who sleep on the span,
 * backs it out to before the call. */
static bool trace_catch_call(const struct trace *trace)
{
    struct user_regs_struct before = trace_registers(trace);
    bool entering = before.rax == (unsigned long long)-ENOSYS;
    bool punches = before.orig_rax == SYS_fallocate ||
                   (before.orig_rax == SYS_madvise && before.rdx == MADV_REMOVE);
    bool wakes = before.orig_rax == SYS_futex && (int)before.rsi == FUTEX_WAKE &&
                 before.rdi - trace->span.begin < trace->span.length;

    if (!entering || !(punches || wakes))
        return false;
    before.rip -= sizeof(syscall_instruction);
    before.rax = before.orig_rax;
    before.orig_rax = -1ULL;
    trace_set_registers(trace, &before);
    REQUIRE_EQ(trace_resume(trace, PTRACE_SYSCALL), SYSCALL_STOP);
    trace_set_registers(trace, &before);
    return true;
}

static bool trace_faulted_in_span(const struct trace *trace)
{
    siginfo_t info;

    REQUIRE(ptrace(PTRACE_GETSIGINFO, trace->thread, NULL, &info) == 0);
    return (uintptr_t)info.si_addr - trace->span.begin < trace->span.length;
}

bool trace_next(struct trace *trace)
{
    int signal;

    if (trace->at_access)
        trace_perform_access(trace);
    trace_arm(trace);
    do
        signal = trace_resume(trace, PTRACE_SYSCALL);
    while (signal == SYSCALL_STOP && !trace_catch_call(trace));

    trace->pc = trace_registers(trace).rip;
    trace->at_access =
        signal == SYSCALL_STOP || (signal == SIGSEGV && trace_faulted_in_span(trace));
    if (!trace->at_access)
        require_mark(signal);
    return trace->at_access;
}

void trace_end(struct trace *trace)
{
    trace_disarm(trace);
    REQUIRE(ptrace(PTRACE_DETACH, trace->thread, NULL, NULL) == 0);
}

void trace_kill(struct trace *trace, pid_t process)
{
    REQUIRE(kill(process, SIGKILL) == 0);
    if (trace->thread != process)
        REQUIRE(TEMP_FAILURE_RETRY(waitpid(trace->thread, NULL, __WALL)) == trace->thread);
    child_kill(process);
}
