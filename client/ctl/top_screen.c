#include "client/ctl/top_screen.h"

#include <curses.h>
#include <stdlib.h>
#include <wchar.h>

#include "client/ctl/terminal.h"
#include "common/text.h"

static SCREEN *screen;
static attr_t attributes[STYLE_COUNT] = {
    [STYLE_TITLE] = A_BOLD, [STYLE_HEADING] = A_REVERSE, [STYLE_BAD] = A_BOLD};
static int next_row;

/* Also run at exit, so that a fatal error does not leave the terminal raw. */
void top_screen_close(void)
{
    if (!screen)
        return;
    endwin();
    delscreen(screen);
    screen = NULL;
}

bool top_screen_open(void)
{
    static const short colours[STYLE_COUNT] = {
        [STYLE_GOOD] = COLOR_GREEN, [STYLE_WORRYING] = COLOR_YELLOW, [STYLE_BAD] = COLOR_RED};

    if (!(screen = newterm(NULL, stdout, stdin)))
        return false;
    atexit(top_screen_close);
    cbreak();
    noecho();
    nodelay(stdscr, true);
    keypad(stdscr, true);
    curs_set(0);
    if (terminal_has_colour() && has_colors() && start_color() == OK &&
        use_default_colors() == OK) {
        for (int style = STYLE_GOOD; style < STYLE_COUNT; style++) {
            init_pair((short)style, colours[style], -1);
            attributes[style] |= COLOR_PAIR(style);
        }
    }
    return true;
}

/* Cuts the line at the screen's edge, where ncurses would wrap it. */
static void line_draw(int row, enum top_style style, const char *line)
{
    wchar_t text[TOP_LINE_SIZE];
    int length = 0;

    for (int columns = 0; *line; length++) {
        uint32_t character;
        line += text_decode(line, &character);
        text[length] = wcwidth((wchar_t)character) < 0 ? L'?' : (wchar_t)character;
        if ((columns += wcwidth(text[length])) > COLS)
            break;
    }
    attrset(attributes[style]);
    if (style == STYLE_HEADING)
        mvhline(row, 0, ' ' | attributes[style], COLS);
    mvaddnwstr(row, 0, text, length);
}

static void screen_put(struct top_view *view, enum top_style style, const char *line)
{
    if (next_row < (int)view->rows)
        line_draw(next_row++, style, line);
}

void top_screen_draw(struct top_view *view, const struct trend *trend)
{
    char help[TOP_LINE_SIZE];

    view->columns = (unsigned)COLS;
    view->rows = LINES > 1 ? (unsigned)LINES - 1 : 1;
    view->put = screen_put;
    next_row = 0;
    erase();
    top_draw(view, trend);
    (void)snprintf(help, sizeof help, "q quit  s sort (%s)  1 holders  2 classes  3 channels  %s",
                   top_order_names[view->order], view->pane == PANE_ALL ? "" : "0 all  ↑↓ scroll");
    if (LINES > 1)
        line_draw(LINES - 1, STYLE_PLAIN, help);
    refresh();
}

static void view_scroll(struct top_view *view, long rows)
{
    if (view->pane == PANE_ALL)
        view->pane = PANE_HOLDERS;
    else
        view->scroll = rows < 0 && (size_t)-rows > view->scroll ? 0 : view->scroll + (size_t)rows;
}

bool top_screen_take_keys(struct top_view *view)
{
    for (int key; (key = getch()) != ERR;) {
        switch (key) {
        case 'q':
        case 'Q':
            return false;
        case 's':
            view->order = (view->order + 1) % ORDER_COUNT;
            break;
        case '0':
        case '1':
        case '2':
        case '3':
            view->pane = key == '0' ? PANE_ALL : (enum top_pane)(key - '1');
            view->scroll = 0;
            break;
        case KEY_UP:
        case KEY_DOWN:
            view_scroll(view, key == KEY_UP ? -1 : 1);
            break;
        case KEY_PPAGE:
        case KEY_NPAGE:
            view_scroll(view, key == KEY_PPAGE ? -LINES / 2 : LINES / 2);
            break;
        case '\f':
            clearok(curscr, true);
            break;
        default: /* KEY_RESIZE among them: ncurses has taken the new size */
            break;
        }
    }
    return true;
}
