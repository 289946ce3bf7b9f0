/* Test cases, assertions and waiting.
 *
 * Unlike ATF's own, these assertions work in any thread and in forked children: a failure anywhere
 * ends that process, and fails the case as soon as it next waits for something. */
#pragma once

#include <atf-c.h>
#include <errno.h>
#include <stdbool.h>
#include <stdint.h>

/* Defines and registers a case. It runs in its own process, in an empty directory. */
#define TEST(name)                                                                                 \
    static void name##_run(void);                                                                  \
    ATF_TC_WITHOUT_HEAD(name);                                                                     \
    ATF_TC_BODY(name, tc)                                                                          \
    {                                                                                              \
        test_run(name##_run);                                                                      \
    }                                                                                              \
    static atf_error_t name##_add(atf_tp_t *program)                                               \
    {                                                                                              \
        ATF_TP_ADD_TC(program, name);                                                              \
        return atf_no_error();                                                                     \
    }                                                                                              \
    __attribute__((constructor)) static void name##_register(void)                                 \
    {                                                                                              \
        test_register(name##_add);                                                                 \
    }                                                                                              \
    static void name##_run(void)

#define FAIL(...) test_fail(__FILE__, __LINE__, __VA_ARGS__)

#define REQUIRE(condition) ((condition) ? (void)0 : test_fail_call(__FILE__, __LINE__, #condition))

#define REQUIRE_COMPARE(left, relation, right)                                                     \
    do {                                                                                           \
        intmax_t left_ = (intmax_t)(left);                                                         \
        intmax_t right_ = (intmax_t)(right);                                                       \
        if (!(left_ relation right_))                                                              \
            FAIL("%s %s %s is false: %jd against %jd", #left, #relation, #right, left_, right_);   \
    } while (0)

#define REQUIRE_EQ(left, right) REQUIRE_COMPARE(left, ==, right)
#define REQUIRE_GE(left, right) REQUIRE_COMPARE(left, >=, right)
#define REQUIRE_LE(left, right) REQUIRE_COMPARE(left, <=, right)

#define REQUIRE_CONTAINS(text, part) test_require_contains(__FILE__, __LINE__, text, part)

/* For calls that fail with NULL or 0 and set errno. */
#define REQUIRE_REFUSED(call, error)                                                               \
    do {                                                                                           \
        errno = 0;                                                                                 \
        if (call)                                                                                  \
            FAIL("%s succeeded; expected %s", #call, #error);                                      \
        REQUIRE_EQ(errno, error);                                                                  \
    } while (0)

/* For calls that fail with -errno and also set errno. */
#define REQUIRE_ERROR(call, error)                                                                 \
    do {                                                                                           \
        errno = 0;                                                                                 \
        REQUIRE_EQ(call, -(error));                                                                \
        REQUIRE_EQ(errno, error);                                                                  \
    } while (0)

/* Polls until the condition holds; fails after TEST_PATIENCE_S. */
#define WAIT_FOR(condition)                                                                        \
    for (uint64_t began_ = test_now_ns(); !(condition);)                                           \
    test_pause(__FILE__, __LINE__, #condition, began_)

/* Far beyond what any wait takes on a loaded machine: reaching it means a hang. */
enum {
    TEST_PATIENCE_S = 30
};

#ifdef __SANITIZE_ADDRESS__
#define TEST_SANITIZED true
#else
#define TEST_SANITIZED false
#endif

#ifndef TEST_EMULATED
#define TEST_EMULATED false
#endif

/* A count for a test of scale. The plain run proves the number; a sanitized or emulated one, where
 * every process is slow to start, only needs to pass through the same code. */
#define TEST_SCALED(count) ((count) / (TEST_SANITIZED + TEST_EMULATED != 0 ? 16 : 1))

/* Says what the test is doing, for the message of any later failure. */
__attribute__((format(printf, 1, 2))) void test_context(const char *format, ...);

/* Runs `body` in a child, requires it to fail, and returns the message. */
const char *test_failure_of(void (*body)(void *context), void *context);

/* Fails the case now if one of its children has failed. */
void test_poll_children(void);

/* The first failure of this process or its children, or NULL. */
const char *test_failure(void);

uint64_t test_now_ns(void);

/* The rest serves the macros. */
void test_register(atf_error_t (*add)(atf_tp_t *program));
void test_run(void (*body)(void));
void test_begin(void);
__attribute__((noreturn, format(printf, 3, 4))) void test_fail(const char *file, int line,
                                                               const char *format, ...);
__attribute__((noreturn)) void test_fail_call(const char *file, int line, const char *condition);
void test_require_contains(const char *file, int line, const char *text, const char *part);
void test_pause(const char *file, int line, const char *condition, uint64_t began_ns);
