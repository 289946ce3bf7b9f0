#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "daemon/keeper.h"
#include "daemon/log.h"
#include "daemon/server.h"

enum {
    EXIT_USAGE = 2
};

static const char usage[] =
    "usage: shmheapd [OPTION...]\n"
    "\n"
    "Serves shared heaps and gives back what dead clients held. Stays in the foreground.\n"
    "\n"
    "  --socket PATH   listen here; default: $SHMHEAP_SOCKET, else the user's own socket\n"
    "  --size SIZE     room for blocks in the heap \"default\", from 1M to 1T; default: 256M,\n"
    "                  or half of the memory if that is less\n"
    "  --config FILE   declare heaps and who may use them; SIGHUP reads it again\n"
    "  --restore FILE  fill the heap \"default\" from a snapshot, unless it is still alive\n"
    "  --check-config  print the configuration as it is understood, and exit\n"
    "  --help          show this text\n"
    "  --version       show the version\n";

static _Noreturn void usage_fail(const char *problem, const char *detail)
{
    log_error("%s%s; see shmheapd --help", problem, detail);
    exit(EXIT_USAGE);
}

/* systemd's ConfigurationDirectory= lets one unit serve with or without a file. */
static void options_default_config(struct options *options)
{
    static char path[PATH_MAX];
    const char *directory = getenv("CONFIGURATION_DIRECTORY");
    if (options->config_path || !directory)
        return;
    (void)snprintf(path, sizeof path, "%s/shmheapd.conf", directory);
    options->config_path = path;
    options->config_is_optional = true;
}

/* Returns whether only the configuration is to be checked. */
static bool options_parse(struct options *options, int argc, char **argv)
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 'S'}, {"size", required_argument, NULL, 's'},
        {"config", required_argument, NULL, 'c'}, {"restore", required_argument, NULL, 'r'},
        {"check-config", no_argument, NULL, 'C'}, {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},      {0},
    };
    struct failure failure;
    bool check_only = false;

    for (int option; (option = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
        switch (option) {
        case 'S':
            options->socket_path = optarg;
            break;
        case 's':
            if (!setting_heap_size.parse(optarg, &options->size, &failure))
                usage_fail("--size: ", failure.text);
            break;
        case 'c':
            options->config_path = optarg;
            break;
        case 'r':
            options->restore_path = optarg;
            break;
        case 'C':
            check_only = true;
            break;
        case 'h':
            fputs(usage, stdout);
            exit(EXIT_SUCCESS);
        case 'V':
            puts("shmheapd " SHMHEAP_VERSION);
            exit(EXIT_SUCCESS);
        case ':':
            usage_fail(argv[optind - 1], " needs a value");
        default:
            usage_fail("unknown option ", optopt && argv[optind - 1][1] != '-'
                                              ? (char[]){'-', (char)optopt, '\0'}
                                              : argv[optind - 1]);
        }
    }

    if (check_only && !options->config_path && optind < argc)
        options->config_path = argv[optind++];
    if (optind < argc)
        usage_fail("unexpected argument ", argv[optind]);
    options_default_config(options);
    if (check_only && !options->config_path)
        usage_fail("--check-config", " needs --config FILE");
    return check_only;
}

static int config_check(const struct options *options)
{
    struct failure failure;
    struct config *config = options_load_config(options, &failure);
    if (!config) {
        log_error("%s", failure.text);
        return EXIT_FAILURE;
    }
    config_print(config, stdout);
    free(config);
    return EXIT_SUCCESS;
}

static void process_prepare(void)
{
    /* Were standard error closed, the log would be written into whatever took its number. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            exit(EXIT_FAILURE);
    }

    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[0], KEEPER_PROGRAM) == 0)
        return keeper_main(argv[1]);

    struct options options = {0};
    if (options_parse(&options, argc, argv))
        return config_check(&options);
    process_prepare();
    return server_run(&options);
}
