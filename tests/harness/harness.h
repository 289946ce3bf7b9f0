/* Everything a C test program needs. docs/testing.md shows how the parts fit. */
#pragma once

#include <shmheap.h>

#include "tests/harness/child.h"
#include "tests/harness/ctl.h"
#include "tests/harness/daemon.h"
#include "tests/harness/fill.h"
#include "tests/harness/pattern.h"
#include "tests/harness/random.h"
#include "tests/harness/test.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
