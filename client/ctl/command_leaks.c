#include <stdio.h>
#include <stdlib.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/trace/lines.h"
#include "common/json_text.h"
#include "common/symbol.h"
#include "common/text.h"

static int compare_field(const json_t *a, const json_t *b, const char *key)
{
    uint64_t left = json_get_count(a, key), right = json_get_count(b, key);

    return (left > right) - (left < right);
}

/* The oldest client first, and its largest leak first. */
static int compare_leaks(const void *left, const void *right, void *unused)
{
    const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;
    int order = compare_field(a, b, "session");

    (void)unused;
    return order != 0 ? order : compare_field(b, a, "bytes");
}

static void amount_print(uint64_t bytes, uint64_t blocks)
{
    printf("%s byte%s in %s block%s", count_format(bytes).text, plural(bytes),
           count_format(blocks).text, plural(blocks));
}

/* The heading of the client whose leaks begin at `first`. */
static void client_print(const json_t *leaks, size_t first, bool running)
{
    const json_t *head = json_array_get(leaks, first);
    char name[64], shown[TEXT_ESCAPED_SIZE(sizeof(name))];
    uint64_t bytes = 0, blocks = 0;
    const json_t *leak;

    for (size_t i = first;
         (leak = json_array_get(leaks, i)) && compare_field(leak, head, "session") == 0; i++) {
        bytes += json_get_count(leak, "bytes");
        blocks += json_get_count(leak, "blocks");
    }
    printf("%sprocess %ju (%s) %s ", first != 0 ? "\n" : "", (uintmax_t)json_get_count(head, "pid"),
           text_escape(shown, sizeof(shown), json_get_name(head, name, sizeof(name))),
           running ? "holds" : "ended with");
    amount_print(bytes, blocks);
    putchar('\n');
}

static void leak_print(const json_t *leak)
{
    const json_t *stack = json_object_get(leak, "stack");
    char text[FRAME_TEXT_SIZE];
    const json_t *frame;
    size_t index;

    fputs("  ", stdout);
    amount_print(json_get_count(leak, "bytes"), json_get_count(leak, "blocks"));
    printf(" %s at:\n", text_escape(text, sizeof(text), json_get_text(leak, "how")));
    json_array_foreach (stack, index, frame) {
        printf("    %s", frame_format(text, (unsigned)index, json_get_text(frame, "path"),
                                      json_get_count(frame, "address")));
        if (json_object_get(frame, "file"))
            printf(" at %s:%ju", text_escape(text, sizeof(text), json_get_text(frame, "file")),
                   (uintmax_t)json_get_count(frame, "line"));
        putchar('\n');
    }
    if (json_array_size(stack) == 0)
        puts("    no stack is known");
}

static void leaks_print(const json_t *reply, bool running)
{
    const json_t *leaks = json_object_get(reply, "leaks");
    uint64_t omitted = json_get_count(reply, "omitted_blocks");
    const json_t *leak;
    size_t index;

    json_array_foreach (leaks, index, leak) {
        if (index == 0 || compare_field(leak, json_array_get(leaks, index - 1), "session") != 0)
            client_print(leaks, index, running);
        leak_print(leak);
    }
    if (json_array_size(leaks) == 0)
        puts(running ? "no client in debug mode holds a block"
                     : "no client in debug mode has ended with a leak");
    if (omitted != 0)
        printf("\nand %s more block%s\n", count_format(omitted).text, plural(omitted));
}

static void add_functions(const json_t *leaks)
{
    char name[SYMBOL_SIZE];
    json_t *leak, *frame;
    size_t i, j;

    json_array_foreach (leaks, i, leak)
        json_array_foreach (json_object_get(leak, "stack"), j, frame)
            json_object_set_new(frame, "function",
                                json_text(symbol_find(json_get_text(frame, "path"),
                                                      json_get_count(frame, "address"), name)));
}

static void add_lines(const json_t *leaks)
{
    json_t *frames = need_memory(json_array()), *leak;
    size_t index;

    json_array_foreach (leaks, index, leak)
        json_array_extend(frames, json_object_get(leak, "stack"));
    lines_add(frames);
    json_decref(frames);
}

static int leaks_run(const struct invocation *invocation)
{
    bool running = invocation_option(invocation, "running");
    bool clears = invocation_option(invocation, "clear");

    if (running && clears)
        usage_exit("--running and --clear do not go together");

    json_t *reply =
        clears ? control_call_once(invocation, "ClearLeaks", NULL)
               : control_call_once(
                     invocation, "ListLeaks",
                     json_pack("{so sb}", "heap", json_text(invocation->heap), "running", running));

    if (!reply)
        return EXIT_FAILURE;
    if (!clears) {
        json_array_sort(json_object_get(reply, "leaks"), compare_leaks, NULL);
        add_lines(json_object_get(reply, "leaks"));
        if (invocation->json) {
            add_functions(json_object_get(reply, "leaks"));
            json_print(reply);
        } else {
            leaks_print(reply, running);
        }
    }
    json_decref(reply);
    return EXIT_SUCCESS;
}

const struct command command_leaks = {
    .name = "leaks",
    .summary = "list what clients in debug mode held when they died",
    .details = "Only clients that ran with SHMHEAP_DEBUG set are known. Their blocks have been\n"
               "freed since; the list says where they came from.\n",
    .options =
        (const struct command_option[]){
            {"running", NULL, "list what those that still run hold now"},
            {"clear", NULL, "forget those that have ended"},
            {0},
        },
    .run = leaks_run,
};
