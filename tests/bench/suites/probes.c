#include "tests/bench/bench.h"
#include "tests/bench/duel.h"

static void run(void)
{
    duel_report("unprobed", "built without probes", 1.03);
}

const struct suite suite_probes = {"probes", "what the USDT probes cost while unattached", run};
