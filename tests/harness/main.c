/* main() for programs made of TEST() cases. A program that has its own does not link this file. */
#include <stdlib.h>

#include "tests/harness/daemon.h"
#include "tests/harness/test.h"

enum {
    CASES_MAX = 256
};

static atf_error_t (*cases[CASES_MAX])(atf_tp_t *program);
static size_t case_count;

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* ATF leaks while it lists the cases, and a case may exit without closing its heaps. */
const char *__lsan_default_suppressions(void)
{
    return "leak:atf_tp_get_tcs\nleak:atf_list_\nleak:atf_map_\nleak:shmheap_connect\n"
           "leak:bare_heap\nleak:bare_actor\n";
}

/* Kyua rejects a list of cases that comes with anything on standard error. */
const char *__lsan_default_options(void)
{
    return "print_suppressions=0";
}
#endif

void test_register(atf_error_t (*add)(atf_tp_t *program))
{
    if (case_count == CASES_MAX)
        abort();
    cases[case_count++] = add;
}

void test_run(void (*body)(void))
{
    test_begin();
    body();
    test_poll_children();
    if (daemon_pid() != 0)
        daemon_stop();
}

ATF_TP_ADD_TCS(program)
{
    atf_error_t error = atf_no_error();

    for (size_t i = 0; i < case_count && !atf_is_error(error); i++)
        error = cases[i](program);
    return error;
}
