/* Claiming, resizing and freeing runs of pages: lib/run.c, lib/spare.c and lib/heads.c.
 *
 * The search for a gap is a hint, so a thread asks for any pages at all. Bits of `heads` are read
 * one at a time, which allows all that reading 64 at once does.
 */
#include "steps.inc"

#define NO_LOOK_BACK 1     /* fails: user */
#define NO_LOOK_AHEAD 2    /* fails: user */
#define STOP_AT_CLAIM 3    /* fails: user */
#define GROW_UNCHECKED 4   /* fails: user */
#define WORD_BEFORE_HEAD 5 /* fails: head|leaked */
#define NO_ANNOUNCE 6      /* fails: leaked */
#define WAIT_FOR_RIVAL 7   /* fails: cycle */
#define TAKE_WITHOUT_CAS 8 /* fails: user|head */

#ifdef FULL
#define PAGES 4
#else
#define PAGES 3
#endif
#define GROUP_PAGES 2

#define CLAIM(c, pages) (64 | (c) << 3 | (pages))
#define HELD(c, pages) (128 | (c) << 3 | (pages))
#define SPARE(pages) HELD(7, pages)
#define IS_SPARE(w) ((w) >= SPARE(0))
#define IS_COMMITTED(w) ((w) >= 128)
#define CLIENT(w) ((w) >> 3 & 7)
#define LENGTH(w) ((w) & 7)

byte word[PAGES];
bool head[PAGES];
byte claim[SEATS]; /* the page, plus 1 */

byte user[PAGES]; /* ghost: the seat that was given the page */

mtype = { CLAIMER, GROWER, SHORT, LONG, RECYCLER, DISSOLVER };

#define LOCALS byte page, pages, at, seen, i; bool clear

inline give_up(from)
{
    for (i : from .. PAGES - 1) { when(user[i] == _pid, user[i] = 0) };
    i = 0
}

inline forget() { give_up(0); page = 0; pages = 0; at = 0; seen = 0; clear = 0 }

inline grant()
{
    word[page] = HELD(client, pages);
    give_up(0);
    for (i : page .. page + pages - 1) { assert(user[i] == 0); user[i] = _pid };
    i = 0;
    assert(head[page])
}

inline commit() { write(grant()) }

inline announce() { note(when(fault != NO_ANNOUNCE, claim[_pid] = page + 1)) }

inline withdraw()
{
    write(if :: fault == WORD_BEFORE_HEAD -> word[page] = 0 :: else -> head[page] = 0 fi);
    write(if :: fault == WORD_BEFORE_HEAD -> head[page] = 0 :: else -> word[page] = 0 fi)
}

/* heads_reach(). At a group's first page, the spill hint may lead to the run that covers it. */
inline look_back()
{
    at = page;
    do
    :: at == 0 -> break
    :: at > 0 ->
       read(
           if
           :: at == GROUP_PAGES && IS_COMMITTED(word[0]) && LENGTH(word[0]) > at ->
              clear = clear && LENGTH(word[0]) <= page;
              at = 0
           :: at--; won = head[at]
           fi);
       when(won, read(
            clear = clear && at + LENGTH(word[at]) <= page;
            when(IS_COMMITTED(word[at]) || (fault == STOP_AT_CLAIM && word[at]), at = 0);
            won = 0))
    od
}

/* heads_next(), from `at` to the end of the run. */
inline look_ahead()
{
    do
    :: clear && at < page + pages ->
       read(if
            :: head[at] && fault == WAIT_FOR_RIVAL
            :: else -> clear = !head[at]; at++
            fi)
    :: else -> at = 0; break
    od
}

inline run_claim_at()
{
    announce();
    write(cas(word[page], 0, CLAIM(client, pages)); clear = won; won = 0);
    if
    :: clear ->
       write(head[page] = 1);
       when(fault != NO_LOOK_BACK, look_back());
       at = page + 1;
       when(fault != NO_LOOK_AHEAD, look_ahead());
       if :: clear -> commit() :: else -> withdraw() fi
    :: else
    fi
}

inline run_resize()
{
    seen = pages;
    if :: pages > 1 -> pages-- :: page + pages < PAGES -> pages++ :: skip fi;
    if
    :: pages > seen ->
       announce();
       write(word[page] = CLAIM(client, pages));
       at = page + seen;
       when(fault != GROW_UNCHECKED, look_ahead());
       when(!clear, pages = seen)
    :: else
    fi;
    seen = 0;
    commit()
}

inline run_free()
{
    announce();
    write(assert(word[page] == HELD(client, pages)); word[page] = CLAIM(client, 1); give_up(0));
    pages = 0;
    withdraw()
}

/* spare_free(), then spare_take(). */
inline recycle()
{
    write(word[page] = SPARE(pages); give_up(0));
    read(clear = word[page] == SPARE(pages));
    when(clear, write(
        clear = fault == TAKE_WITHOUT_CAS || word[page] == SPARE(pages);
        when(clear, grant())))
}

/* `seen` is the page's word. */
inline run_dissolve()
{
    announce();
    write(cas(word[page], seen, CLAIM(client, 1)));
    when(won, won = 0; withdraw())
}

inline play()
{
    select(page : 0 .. PAGES - 1);
    if
    :: role == DISSOLVER ->
       page = page % 2;
       read(seen = word[page]);
       when(IS_SPARE(seen), run_dissolve());
       seen = 0;
       pages = 1
    :: role == SHORT -> pages = 1
    :: role == LONG || role == RECYCLER -> page = page % 2; pages = PAGES - page
    :: else -> i = PAGES - page; select(pages : 1 .. i); i = 0
    fi;
    run_claim_at();
    when(clear && role == GROWER, run_resize(); clear = true);
    when(clear && role == RECYCLER, recycle());
    when(clear, run_free())
}

inline run_recover(seat)
{
    read(won = claim[seat] && !IS_COMMITTED(word[claim[seat] - 1]) &&
               CLIENT(word[claim[seat] - 1]) == client;
         when(won, page = claim[seat] - 1));
    when(won, withdraw())
}

inline sweep()
{
    run_recover(_pid);
    for (at : 1 .. _pid - 1) { when(client_in[at] == client, run_recover(at)) };
    page = 0;
    do
    :: page < PAGES -> read(won = head[page]);
       when(won, read(seen = word[page]));
       at = page + (IS_COMMITTED(seen) -> LENGTH(seen) : 1);
       when(IS_COMMITTED(seen) && CLIENT(seen) == client, pages = LENGTH(seen); run_free());
       when(IS_SPARE(seen), run_dissolve());
       page = at; at = 0; seen = 0; won = 0
    :: else -> break
    od
}

inline cast()
{
    if
    :: spawn(DOOMED, GROWER); spawn(2, GROWER)
    :: spawn(DOOMED, LONG); spawn(DOOMED, SHORT)
    :: spawn(2, LONG); spawn(3, SHORT); spawn(4, SHORT)
    :: spawn(DOOMED, RECYCLER); spawn(2, DISSOLVER)
    :: spawn(DOOMED, DISSOLVER); spawn(2, RECYCLER)
#ifdef FULL
    :: spawn(2, RECYCLER); spawn(3, RECYCLER); spawn(4, DISSOLVER)
    :: spawn(2, GROWER); spawn(3, CLAIMER); spawn(4, SHORT)
    :: spawn(DOOMED, LONG); spawn(2, SHORT); spawn(3, SHORT)
#endif
    fi
}

inline judge()
{
    byte p;
    bool leaked;

    for (p : 0 .. PAGES - 1) { leaked = leaked || word[p] || head[p] };
    assert(!leaked)
}

#include "stage.inc"
