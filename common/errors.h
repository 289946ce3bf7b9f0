#pragma once

#include "lib/cause.h"

int cause_errno(enum cause cause);
