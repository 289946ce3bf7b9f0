/* Turning an image's .eh_frame into the rules that unwind.bpf.h follows. */
#pragma once

#include "client/ctl/trace/image.h"

/* Appends the rules to the kernel's array, and sets `range`. False if there is no room. */
bool rules_load(struct images *images, Elf *elf, struct rule_range *range);
