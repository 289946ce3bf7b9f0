/* The command writes the file itself, as a client of the heap, so the daemon never learns the path
 * and the file is made with the caller's own rights. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/ctl/direct.h"
#include "client/ctl/output.h"
#include "client/ctl/progress.h"
#include "common/size.h"
#include "snapshot/save.h"

/* The call also has the daemon reap the dead, whose last links may be half done. */
static bool heap_prepare(const struct invocation *invocation)
{
    json_t *stats = control_call_once(invocation, "GetStats", NULL);
    bool answered = stats != NULL;

    if (answered && strcmp(json_get_text(stats, "status"), "healthy") != 0)
        fail("warning: the heap is damaged, and blocks that are fenced off cannot be saved");
    json_decref(stats);
    return answered;
}

static bool heap_save(const struct invocation *invocation, struct snapshot_summary *summary)
{
    struct direct direct;
    struct failure failure;
    bool saved = direct_open(&direct, invocation);

    if (saved) {
        struct snapshot_source source = {&direct.heap, direct.client, direct.fds[HELLO_FD_SEGMENT],
                                         isatty(STDERR_FILENO) ? progress_show : NULL};

        saved = snapshot_save(&source, invocation->arguments[0], summary, &failure);
        progress_clear();
        if (!saved)
            fail("%s", failure.text);
    }
    direct_close(&direct);
    return saved;
}

static void summary_print_json(const struct snapshot_summary *summary)
{
    json_t *object = need_memory(
        json_pack("{sI sI sI sI sI sI}", "names", (json_int_t)summary->names, "arenas",
                  (json_int_t)summary->arenas, "torn_arenas", (json_int_t)summary->torn_arenas,
                  "blocks", (json_int_t)summary->blocks, "block_bytes",
                  (json_int_t)summary->block_bytes, "file_bytes", (json_int_t)summary->file_bytes));

    json_print(object);
    json_decref(object);
}

static int snapshot_run(const struct invocation *invocation)
{
    struct snapshot_summary summary;

    if (!invocation->arguments[0][0] || strcmp(invocation->arguments[0], "-") == 0)
        usage_exit("snapshot needs the name of a file");
    signal(SIGXFSZ, SIG_IGN); /* so that the write fails, and says why */
    if (!heap_prepare(invocation) || !heap_save(invocation, &summary))
        return EXIT_FAILURE;
    if (summary.torn_arenas != 0)
        fail("warning: %s", summary_warning(&summary).text);
    if (invocation->json)
        summary_print_json(&summary);
    else
        printf("saved %s, in a file of %s\n", summary_describe(&summary).text,
               size_format(summary.file_bytes).text);
    return EXIT_SUCCESS;
}

const struct command command_snapshot = {
    .name = "snapshot",
    .arguments = "FILE",
    .summary = "save the names and named arenas, for shmheapd --restore",
    .details = "Clients keep running. FILE is replaced at one instant, or not at all. The copy is\n"
               "exact for whatever nobody changes meanwhile.\n",
    .arguments_min = 1,
    .arguments_max = 1,
    .run = snapshot_run,
};
