#include <fcntl.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/ctl/command.h"
#include "client/ctl/output.h"

static const struct command_option *option_find(const struct command_option *option,
                                                const char *name, size_t length)
{
    for (; option && option->name; option++) {
        if (strlen(option->name) == length && memcmp(option->name, name, length) == 0)
            return option;
    }
    return NULL;
}

/* Until the command is known, an option may be any command's. */
static const struct command_option *option_find_for(const struct command *command, const char *name,
                                                    size_t length)
{
    const struct command_option *option = option_find(common_options, name, length);
    for (const struct command *const *each = commands; *each && !option; each++) {
        if (!command || command == *each)
            option = option_find((*each)->options, name, length);
    }
    return option;
}

/* Takes --NAME, --NAME=VALUE or --NAME VALUE, and returns the last word that it used. */
static char **invocation_take_option(struct invocation *invocation, char **word)
{
    const char *text = strcmp(*word, "-h") == 0 ? "--help" : *word;
    size_t length = strcspn(text, "=");
    const struct command_option *option =
        text[1] == '-' ? option_find_for(invocation->command, text + 2, length - 2) : NULL;
    if (!option)
        usage_exit("unknown option %.*s (an argument that begins with - goes after --)",
                   (int)length, text);

    const char *value = text[length] ? text + length + 1 : option->value ? *++word : "";
    if (!value)
        usage_exit("--%s needs a value", option->name);
    if (text[length] && !option->value)
        usage_exit("--%s takes no value", option->name);
    if (invocation->option_count == OPTIONS_GIVEN_MAX)
        usage_exit("there are more than %d options", OPTIONS_GIVEN_MAX);
    invocation->options[invocation->option_count].name = option->name;
    invocation->options[invocation->option_count++].value = value;
    return word;
}

static const struct command *command_find(const char *name)
{
    for (const struct command *const *each = commands; *each; each++) {
        if (strcmp((*each)->name, name) == 0)
            return *each;
    }
    usage_exit("unknown command \"%s\"", name);
}

/* Gathers the command's arguments at the front of `words`. */
static void invocation_parse(struct invocation *invocation, char **words)
{
    bool options_ended = false;
    invocation->arguments = words;
    for (char **word = words; *word; word++) {
        if (!options_ended && strcmp(*word, "--") == 0)
            options_ended = true;
        else if (!options_ended && (*word)[0] == '-' && (*word)[1])
            word = invocation_take_option(invocation, word);
        else if (!invocation->command)
            invocation->command = command_find(*word);
        else
            words[invocation->argument_count++] = *word;
    }
    words[invocation->argument_count] = NULL;

    const char *heap = invocation_option(invocation, "heap");
    invocation->heap = heap ? heap : "default";
    invocation->socket_path = invocation_option(invocation, "socket");
    invocation->json = invocation_option(invocation, "json") != NULL;
}

static void invocation_check(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    if (!command)
        usage_exit("a command is needed");
    for (int i = 0; i < invocation->option_count; i++) {
        const char *name = invocation->options[i].name;
        if (!option_find_for(command, name, strlen(name)))
            usage_exit("%s has no option --%s", command->name, name);
    }
    if (!invocation->heap[0])
        usage_exit("--heap needs a name");
    if (invocation->argument_count < command->arguments_min ||
        invocation->argument_count > command->arguments_max)
        usage_exit("%s takes %s", command->name,
                   command->arguments ? command->arguments : "no arguments");
}

/* A closed standard stream must stay unusable, and not become the daemon's socket. */
static void streams_reserve(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_PATH) != fd)
            exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv)
{
    struct invocation invocation = {0};
    int status = EXIT_SUCCESS;

    streams_reserve();
    /* It is meant for the program being debugged, and could make an allocation here fail. */
    unsetenv("SHMHEAP_DEBUG");
    /* Names are shown as UTF-8 in any locale, so their widths are measured that way too. */
    setlocale(LC_CTYPE, "C.UTF-8");
    invocation_parse(&invocation, argv + (argc > 0));

    if (invocation_option(&invocation, "help")) {
        command_print_help(invocation.command);
    } else if (invocation_option(&invocation, "version")) {
        puts("shmheapctl " SHMHEAP_VERSION);
    } else {
        invocation_check(&invocation);
        status = invocation.command->run(&invocation);
    }

    return fflush(stdout) != 0 || ferror(stdout) ? fail_output() : status;
}
