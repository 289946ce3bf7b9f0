/* Sharing a block against acquiring, releasing and moving it: lib/hold.c and lib/move.c.
 *
 * There is one record, without extensions, and it is not reused, so generations are left out. A
 * name is just its pin here; names.pml has the rest. A holder stamps the block, and requires the
 * last stamp to be there, which shows a write that a move has lost.
 */
#include "steps.inc"

#define NO_CONFIRM 1       /* fails: state */
#define NO_SECOND_SCAN 2   /* fails: state */
#define NO_SETTLE 3        /* fails: leaked */
#define FLAG_STAYS_UP 4    /* fails: place|stamp */
#define NO_LOOK_AT_CELLS 5 /* fails: place|stamp */
#define NO_MOVE_INTENT 6   /* fails: leaked */
#define WAIT_FOR_MOVER 7   /* fails: cycle */
#define STALE_SOURCE 8     /* fails: state */

#define CELLS 3
#define SPOTS 3 /* where the block may be */
#define CLIENTS 5

#define BUILDING(c) (16 | (c))
#define LIVE 32
#define CLOSING(seat) (48 | (seat))
#define DEAD(c) (64 | (c))
#define IS_OPEN(h) ((h) >= LIVE && (h) < DEAD(0))

#define HELD(c) ((c) << 3 | 1) /* a count of 1 */
#define COUNT(v) ((v) & 7)
#define CLIENT(v) ((v) >> 3)
#define NAMED 128

#define SHARED 128 /* any other state is the client that holds the block privately, or 0 */
#define MOVING 4

byte header, place;
byte cell[CELLS];
byte state[SPOTS], stamp[SPOTS];
byte move_from[CLIENTS], move_to[CLIENTS]; /* the intent, plus 1 */

byte last_stamp; /* ghost */
bool ref_known;  /* ghost: hold_share() has returned */

mtype = { SHARER, PUBLISHER, READER, UNNAMER, MOVER };

#define LOCALS byte own, value, seen, i, at, to; bool ok

inline forget() { own = 0; value = 0; seen = 0; i = 0; at = 0; to = 0; ok = 0 }

/* `own` is a cell's position plus 1, or 0. */
inline is_unheld()
{
    do
    :: ok && i < CELLS -> read(ok = !cell[i] || (i + 1 == own && COUNT(cell[i]) == 1); i++)
    :: else -> i = 0; break
    od
}

inline free_if_shared(spot)
{
    read(won = (state[spot] == SHARED));
    when(won, write(assert(state[spot] == SHARED); state[spot] = 0; stamp[spot] = 0; won = 0))
}

inline tear_down() { read(seen = place); free_if_shared(seen); write(header = 0; seen = 0) }

/* Sets `ok` if it ended the block. */
inline close_record()
{
    do
    :: read(seen = header; ok = IS_OPEN(seen));
       is_unheld();
       if
       :: ok -> write(cas(header, seen, CLOSING(_pid)); seen = 0); when(won, won = 0; break)
       :: else -> seen = 0; break
       fi
    od;
    if
    :: ok ->
       when(fault != NO_SECOND_SCAN, is_unheld());
       write(cas(header, CLOSING(_pid), (ok -> DEAD(client) : LIVE)); ok = ok && won; won = 0);
       when(ok, tear_down())
    :: else
    fi
}

inline hold_settle() { own = 0; close_record(); ok = 0 }

/* confirm() and pin_down() retry only after a rival's write, so each is one step. */
inline confirm() { write(ok = IS_OPEN(header); when(ok, header = LIVE)) }

/* chain_fill(). Where the code would add an extension, this gives up. */
inline fill(what)
{
    do
    :: !ok && i < CELLS -> write(cas(cell[i], 0, what); ok = won; won = 0; i++)
    :: else -> i = 0; break
    od
}

/* Sets `ok`, and `at` to where the block is. */
inline hold_acquire()
{
    read(won = ref_known && IS_OPEN(header));
    if
    :: won ->
       won = 0;
       do
       :: !ok && i < CELLS -> write(ok = (CLIENT(cell[i]) == client); when(ok, cell[i]++); i++)
       :: else -> i = 0; break
       od;
       fill(HELD(client));
       when(ok && fault != NO_CONFIRM, confirm());
       do
       :: fault == WAIT_FOR_MOVER && (place & MOVING) -> yield
       :: else -> break
       od;
       when(ok, write(at = place & ~MOVING; when(fault != FLAG_STAYS_UP, place = at)))
    :: else
    fi
}

inline hold_release()
{
    own = 1;
    do
    :: read(assert(own <= CELLS); value = cell[own - 1]);
       if
       :: CLIENT(value) != client -> own++; value = 0
       :: else ->
          when(COUNT(value) == 1, close_record());
          when(ok, break);
          write(cas(cell[own - 1], value, (COUNT(value) > 1 -> value - 1 : 0)));
          when(won, won = 0; when(COUNT(value) == 1 && fault != NO_SETTLE, hold_settle()); break)
       fi
    od;
    forget()
}

inline use()
{
    read(assert(state[at] == SHARED);
         assert((place & ~MOVING) == at);
         assert(stamp[at] == last_stamp);
         last_stamp++;
         stamp[at] = last_stamp;
         at = 0;
         ok = 0)
}

inline hold_share()
{
    write(header = BUILDING(client));
    write(cell[0] = HELD(client));
    write(header = LIVE);
    write(state[0] = SHARED; ref_known = true)
}

inline unpin()
{
    do
    :: !ok && i < CELLS -> write(cas(cell[i], NAMED, 0); ok = won; won = 0; i++)
    :: else -> i = 0; break
    od;
    when(ok, hold_settle())
}

/* `mine` is the value of the mover's own cell, or 0. */
inline only_names_hold(mine)
{
    do
    :: ok && i < CELLS ->
       read(ok = !cell[i] || cell[i] == NAMED || (cell[i] == mine && !own);
            own = own || (mine && cell[i] == mine);
            won = won || cell[i] == NAMED;
            i++)
    :: else -> ok = ok && won; i = 0; own = 0; won = 0; break
    od
}

inline conclude()
{
    write(place = place & ~MOVING; seen = place);
    when(at != seen, free_if_shared(at));
    when(to != seen, free_if_shared(to));
    write(move_from[client] = 0; move_to[client] = 0; forget())
}

/* Sets `ok` if it leaves a hold to release. */
inline move()
{
    write(to = (state[1] -> 2 : 1); assert(!state[to]); state[to] = client);
    read(seen = place; ok = (seen < MOVING));
    only_names_hold(0);
    when(ok, ok = 0; hold_acquire());
    if
    :: ok && (at == seen || fault == STALE_SOURCE) ->
       write(at = seen;
             when(fault != NO_MOVE_INTENT, move_from[client] = at + 1; move_to[client] = to + 1));
       only_names_hold(HELD(client));
       when(ok, write(cas(place, at, at | MOVING); ok = won; won = 0));
       when(fault != NO_LOOK_AT_CELLS, only_names_hold(HELD(client)));
       if
       :: ok ->
          write(stamp[to] = stamp[at]);
          write(state[to] = SHARED);
          write(cas(place, (at | MOVING), to); won = 0)
       :: else -> write(state[to] = 0)
       fi;
       conclude();
       ok = 1
    :: else -> write(state[to] = 0; to = 0; at = 0; seen = 0)
    fi
}

inline play()
{
    if
    :: role == SHARER || role == PUBLISHER ->
       hold_share();
       when(role == PUBLISHER, fill(NAMED); when(ok, confirm()));
       use();
       ok = 1
    :: role == READER -> hold_acquire(); when(ok, use(); ok = 1)
    :: role == UNNAMER -> unpin()
    :: role == MOVER -> move()
    fi;
    when(ok, ok = 0; hold_release())
}

inline sweep()
{
    read(ok = move_from[client] && IS_OPEN(header);
         when(ok, at = move_from[client] - 1; to = move_to[client] - 1));
    when(ok, conclude());

    read(seen = header);
    if
    :: seen == BUILDING(client) -> write(header = 0)
    :: seen == DEAD(client) -> tear_down()
    :: IS_OPEN(seen) ->
       seen = 0;
       do
       :: i < CELLS -> write(when(CLIENT(cell[i]) == client, cell[i] = 0); i++)
       :: else -> i = 0; break
       od;
       hold_settle()
    :: else
    fi;
    write(for (i : 0 .. SPOTS - 1) { when(state[i] == client, state[i] = 0) }; forget())
}

inline named_block() { state[0] = SHARED; header = LIVE; cell[1] = NAMED; ref_known = true }

inline cast()
{
    if
    :: state[0] = DOOMED; spawn(DOOMED, PUBLISHER); spawn(2, READER)
    :: state[0] = 2; spawn(2, SHARER); spawn(DOOMED, READER)
    :: state[0] = 2; spawn(2, SHARER); spawn(2, READER); spawn(2, READER)
    :: named_block(); spawn(DOOMED, MOVER); spawn(2, READER)
    :: named_block(); spawn(DOOMED, MOVER); spawn(2, UNNAMER)
    :: named_block(); spawn(2, MOVER); spawn(3, MOVER)
#ifdef FULL
    :: named_block(); spawn(DOOMED, MOVER); spawn(2, READER); spawn(3, UNNAMER)
    :: named_block(); spawn(2, MOVER); spawn(DOOMED, READER); spawn(3, UNNAMER)
    :: named_block(); spawn(DOOMED, MOVER); spawn(2, MOVER); spawn(3, READER)
    :: state[0] = DOOMED; spawn(DOOMED, SHARER); spawn(2, READER); spawn(2, READER)
    :: state[0] = 2; spawn(2, SHARER); spawn(DOOMED, READER); spawn(DOOMED, READER)
#endif
    fi
}

/* What is left is the named block alone, or nothing. */
inline judge()
{
    byte spot;
    bool named = cell[0] == NAMED || cell[1] == NAMED || cell[2] == NAMED;
    bool leaked = !named && header;

    assert(!named || (IS_OPEN(header) && place < MOVING && state[place] == SHARED));
    assert(!named || stamp[place] == last_stamp);
    for (spot : 0 .. SPOTS - 1) { leaked = leaked || (state[spot] && !(named && spot == place)) };
    for (spot : 0 .. CELLS - 1) { leaked = leaked || (named && COUNT(cell[spot])) };
    assert(!leaked)
}

#include "stage.inc"
