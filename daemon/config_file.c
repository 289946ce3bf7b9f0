/* libinih splits keys from values. It is fed one cleaned line at a time, which gives every message
 * its line number, and headings are taken on the way in, because libinih reports no empty section
 * and cuts a long section name short without saying so. */
#include "daemon/config_file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <ini.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    FILE_SIZE_MAX = 1 << 20,
    SECTION_KEYS_MAX = 64,
};

struct parser {
    struct config *config;
    char *rest; /* the lines not yet read */
    unsigned line;
    const struct setting *keys; /* of the current section */
    void *section;
    unsigned key_lines[SECTION_KEYS_MAX]; /* where each of its keys was set */
    unsigned daemon_line;
    struct failure *failure;
    bool failed;
};

/* What word processors and web pages put in place of plain characters. */
static const struct {
    const char *fancy;
    char plain;
} lookalikes[] = {
    {"\u00a0", ' '}, {"\u202f", ' '},  {"\ufeff", ' '},  {"\u201c", '"'},
    {"\u201d", '"'}, {"\u2018", '\''}, {"\u2019", '\''},
};

/* Makes every kind of line ending "\n", and replaces lookalikes, the byte-order mark among them. */
static void text_normalize(char *text)
{
    char *out = text;
    while (*text) {
        char plain = *text == '\r' ? '\n' : *text;
        size_t length = text[0] == '\r' && text[1] == '\n' ? 2 : 1;
        for (size_t i = 0; i < sizeof lookalikes / sizeof *lookalikes; i++) {
            if (strncmp(text, lookalikes[i].fancy, strlen(lookalikes[i].fancy)) == 0) {
                plain = lookalikes[i].plain;
                length = strlen(lookalikes[i].fancy);
            }
        }
        *out++ = plain;
        text += length;
    }
    *out = '\0';
}

static char *trim(char *text)
{
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length > 0 && (text[length - 1] == ' ' || text[length - 1] == '\t'))
        text[--length] = '\0';
    return text;
}

static char *unquote(char *text)
{
    size_t length = strlen(text);
    if (length < 2 || (text[0] != '"' && text[0] != '\'') || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return trim(text + 1);
}

/* A comment begins with "#" or ";" at the start of a line or after a blank, outside quotes. An
 * apostrophe inside a word opens none. */
static char *strip_comment(char *line)
{
    char quote = 0;
    for (char *c = line; *c; c++) {
        bool begins_word = c == line || strchr(" \t=:", c[-1]);
        if (quote ? *c == quote : begins_word && (*c == '"' || *c == '\'')) {
            quote = quote ? 0 : *c;
        } else if (!quote && (*c == '#' || *c == ';') && (c == line || strchr(" \t", c[-1]))) {
            *c = '\0';
            break;
        }
    }
    return line;
}

static bool parser_begin_daemon(struct parser *parser)
{
    if (parser->daemon_line > 0)
        return failure_set(parser->failure, EINVAL, "[daemon] already began on line %u",
                           parser->daemon_line);
    parser->daemon_line = parser->line;
    parser->keys = daemon_keys;
    parser->section = &parser->config->daemon;
    return true;
}

static bool parser_begin_heap(struct parser *parser, const char *name)
{
    struct heap_settings *heap = config_find_heap(parser->config, name);
    if (heap)
        return failure_set(parser->failure, EINVAL, "heap \"%s\" is already declared on line %u",
                           heap->name, heap->line);
    heap = config_add_heap(parser->config, name, parser->failure);
    if (!heap)
        return false;
    heap->line = parser->line;
    parser->keys = heap_keys;
    parser->section = heap;
    return true;
}

static bool parser_begin_section(struct parser *parser, char *line)
{
    char *end = line + strlen(line) - 1;
    if (*end != ']')
        return failure_set(parser->failure, EINVAL, "a heading must end with \"]\"");
    *end = '\0';
    memset(parser->key_lines, 0, sizeof parser->key_lines);

    char *heading = trim(line + 1);
    size_t word = strcspn(heading, " \t");
    if (strcasecmp(heading, "daemon") == 0)
        return parser_begin_daemon(parser);
    if (word == strlen("heap") && strncasecmp(heading, "heap", word) == 0 && heading[word])
        return parser_begin_heap(parser, unquote(trim(heading + word)));
    return failure_set(parser->failure, EINVAL,
                       "unknown section [%.80s]; write [daemon] or [heap NAME]", heading);
}

static bool parser_take_line(struct parser *parser, char *line, char *buffer, size_t size)
{
    *buffer = '\0';
    if (*line == '[')
        return parser_begin_section(parser, line);
    if (*line && !strpbrk(line, "=:"))
        return failure_set(parser->failure, EINVAL, "expected KEY = VALUE, found \"%.64s\"", line);
    if (strlen(line) + 2 > size)
        return failure_set(parser->failure, EINVAL,
                           "the line is longer than %zu bytes; a list can go on in a repeated key",
                           size - 2);
    (void)snprintf(buffer, size, "%s\n", line);
    return true;
}

static char *parser_read_line(char *buffer, int size, void *context)
{
    struct parser *parser = context;
    if (parser->failed || !parser->rest)
        return NULL;
    parser->line++;
    char *line = trim(strip_comment(strsep(&parser->rest, "\n")));
    parser->failed = !parser_take_line(parser, line, buffer, (size_t)size);
    return parser->failed ? NULL : buffer;
}

static bool parser_assign(struct parser *parser, const char *key, const char *value)
{
    if (!parser->keys)
        return failure_set(parser->failure, EINVAL,
                           "\"%.64s\" is in no section; put [daemon] or [heap NAME] above it", key);
    const struct setting *setting = settings_find(parser->keys, key, parser->failure);
    if (!setting)
        return false;

    unsigned *line = &parser->key_lines[setting - parser->keys];
    if (*line > 0 && !setting->type->is_list)
        return failure_set(parser->failure, EINVAL, "%s is already set on line %u", setting->key,
                           *line);
    *line = parser->line;
    return setting_assign(setting, parser->section, value, parser->failure);
}

static int parser_handle(void *context, const char *section, const char *key, const char *value)
{
    struct parser *parser = context;
    char *key_copy = strdup(key), *value_copy = strdup(value);

    (void)section;
    if (key_copy && value_copy)
        parser->failed = !parser_assign(parser, unquote(key_copy), unquote(value_copy));
    else
        parser->failed = !failure_from_errno(parser->failure, "read the line");
    free(key_copy);
    free(value_copy);
    return !parser->failed;
}

static bool config_parse(struct config *config, char *text, const char *label,
                         struct failure *failure)
{
    struct parser parser = {.config = config, .rest = text, .failure = failure};
    text_normalize(text);
    int bad_line = ini_parse_stream(parser_read_line, &parser, parser_handle, &parser);
    if (parser.failed)
        return failure_set(failure, EINVAL, "%s:%u: %s", label, parser.line, failure->text);
    if (bad_line != 0)
        return failure_set(failure, EINVAL, "%s:%d: expected KEY = VALUE", label, bad_line);
    return true;
}

/* Returns the bytes as a UTF-8 string, or NULL if they are not text. UTF-16 needs its mark. */
static char *text_from_bytes(char *bytes, size_t length)
{
    if (length < 2 || (memcmp(bytes, "\xff\xfe", 2) != 0 && memcmp(bytes, "\xfe\xff", 2) != 0))
        return memchr(bytes, '\0', length) ? NULL : strndup(bytes, length);

    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if (converter == (iconv_t)-1)
        return NULL;
    size_t room = 2 * length;
    char *text = calloc(room + 1, 1), *end = text;
    if (text && (iconv(converter, &bytes, &length, &end, &room) == (size_t)-1 ||
                 text + strlen(text) != end)) {
        free(text);
        text = NULL;
    }
    iconv_close(converter);
    return text;
}

static ssize_t read_fully(int fd, char *bytes, size_t size)
{
    size_t length = 0;
    while (length < size) {
        ssize_t count = read(fd, bytes + length, size - length);
        if (count < 0)
            return count;
        if (count == 0)
            break;
        length += (size_t)count;
    }
    return (ssize_t)length;
}

bool config_read_fd(struct config *config, int fd, const char *label, struct failure *failure)
{
    char *bytes = malloc(FILE_SIZE_MAX + 1), *text = NULL;
    ssize_t length = bytes ? read_fully(fd, bytes, FILE_SIZE_MAX + 1) : -1;
    bool good = false;

    if (length < 0)
        failure_from_errno(failure, "read %s", label);
    else if (length > FILE_SIZE_MAX)
        failure_set(failure, EFBIG, "%s is larger than the limit of 1 MiB", label);
    else if (!(text = text_from_bytes(bytes, (size_t)length)))
        failure_set(failure, EINVAL, "%s is not a text file; save it as UTF-8", label);
    else
        good = config_parse(config, text, label, failure);
    free(text);
    free(bytes);
    return good;
}

bool config_read_file(struct config *config, const char *path, struct failure *failure)
{
    /* Opening a pipe must not wait for a writer: that would hang a reload. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return failure_from_errno(failure, "open %s", path);
    fcntl(fd, F_SETFL, 0);
    bool good = config_read_fd(config, fd, path, failure);
    close(fd);
    return good;
}
