/* Sending, receiving, subscribing and waking: lib/channel.c, ring.c, message.c, broadcast.c and
 * waiters.c.
 *
 * The capacity is 1, and records are reused at once. Holds are taken as proved by holds.pml: a
 * record is its first cell, and a subscriber's own hold is left out. So is `head_seen`, which only
 * skips a look that would have found room.
 */
#include "steps.inc"

#define LABEL_TOO_LATE 1     /* fails: lost|leaked */
#define NO_LAP 2             /* fails: sent */
#define TAKE_WITHOUT_CAS 3   /* fails: twice */
#define NO_INTENT 4          /* fails: leaked */
#define SWEEP_DROPS_ALL 5    /* fails: lost */
#define NO_SENDER_CHECK 6    /* fails: lost */
#define WAIT_FOR_TAIL 7      /* fails: cycle */
#define TAIL_BEFORE_WAKE 8   /* fails: jammed */
#define HEAD_BEFORE_WAKE 9   /* fails: jammed */
#define CLEAR_BEFORE_WAKE 10 /* fails: forgotten|jammed */
#define NO_LAST_LOOK 11      /* fails: forgotten|jammed */
#define NO_SWEEP_WAKE 12     /* fails: forgotten */
#define NO_SUBSCRIBE_WAKE 13 /* fails: forgotten */
#define NO_SECOND_CURSOR 14  /* fails: missed */
#define NO_SWEEP_TRIM 15     /* fails: leaked */

#define RECORDS 4 /* 0 is none */

#define SLOT(p) slot[(p) % slots]
#define LAP_OF(p) ((p) / slots + 1)
#define LAP(w) ((w) >> 2)
#define RECORD(w) ((w) & 3)
#define REFERS(p, r) (SLOT(p) == (LAP_OF(p) << 2 | (r)))

#define HELD(c) (32 | (c))
#define BLANK(c) (64 | (c))
#define LABEL(p) (128 | (p))
#define IS_LABEL(v) ((v) >= 128)
#define POSITION(v) ((v) & 127)

#define MESSAGE 0
#define ROOM 1
#define WAITING 1
#define WAKING 2

#define OWN_CURSOR cursor[client != DOOMED]
#define MIN(a, b) ((a) < (b) -> (a) : (b))

/* The scene. */
byte slots = 1;
bool broadcast, lossy, keeps_latest;
byte sleepy; /* seats from this one on wait for ever, and others not at all; 0 for none */

byte slot[2], head, tail;
byte cell[RECORDS], sender[RECORDS], generation[RECORDS];
byte cursor[2]; /* a position plus 1, or 0 while vacant */
byte waiters[2];
byte sending[SEATS]; /* a generation and a record */

byte sleepers[2]; /* the kernel's: a bit for each seat that is asleep */

byte sent;  /* ghost: how many messages have been published */
byte ended; /* ghost: a bit for each position that was received from a queue, or dropped */
#define ENDED(p) (ended >> (p) & 1)

mtype = { SENDER, RESENDER, RECEIVER, FORWARDER, SUBSCRIBER, LEAVER, ABSENT, PRESENT, GONE };

#define LOCALS byte turns, own, at, vacant, first, found, slowest, upto, seen, joined, i; \
    mtype content; bool ok, claimed, sends, twice, missed, jammed

inline forget_attempt()
{
    at = 0; vacant = 0; first = 0; found = 0; slowest = 0; content = 0; claimed = 0; won = 0
}

inline forget()
{
    forget_attempt(); turns = 0; own = 0; upto = 0; seen = 0; joined = 0; i = 0; ok = 0; sends = 0
}

inline futex_wake(event)
{
    do
    :: sleepers[event] -> sleepers[event] = sleepers[event] & (sleepers[event] - 1); running++
    :: else -> break
    od
}

inline announce(event)
{
    when(sleepy, read(seen = waiters[event]));
    if
    :: seen & (WAITING | WAKING) ->
       write(waiters[event] = (waiters[event] != seen -> waiters[event] + 4 :
                               (seen | 3) + 1 + (fault == CLEAR_BEFORE_WAKE -> 0 : WAKING));
             seen = (seen | 3) + 1 + WAKING);
       write(futex_wake(event));
       write(when(waiters[event] == seen, waiters[event] = seen - WAKING))
    :: else
    fi;
    seen = 0
}

/* Moves the head or the tail past a position. */
inline advance(which, position, event, too_soon)
{
    when(fault == too_soon, write(when(which == position, which++)));
    announce(event);
    write(when(which == position, which++))
}

/* Looks at position `first`. */
inline ring_read()
{
    read(found = SLOT(first));
    if
    :: LAP(found) == LAP_OF(first) - 1 -> content = ABSENT; found = 0
    :: else ->
       read(content = (LAP(found) == LAP_OF(first) && cell[RECORD(found)] == LABEL(first) ->
                       PRESENT : GONE);
            found = (content == PRESENT -> RECORD(found) : 0))
    fi
}

/* hold_take_over() or hold_unpin(), on what ring_read() found. */
inline end_message(value)
{
    write(won = (cell[found] == LABEL(first) || fault == TAKE_WITHOUT_CAS);
          when(won,
               twice = ENDED(first) || !REFERS(first, found);
               assert(!twice);
               ended = ended | 1 << first;
               cell[found] = value))
}

inline ring_tail(result)
{
    read(result = tail);
    read(result = result + (LAP(SLOT(result)) != LAP_OF(result) - 1))
}

inline trim()
{
    ring_tail(upto);
    read(slowest = (cursor[0] -> MIN(upto, cursor[0] - 1) : upto));
    read(slowest = (cursor[1] -> MIN(slowest, cursor[1] - 1) : slowest));
    read(first = head;
         i = (upto -> upto - 1 : 0); /* the latest, and the oldest that there is room for */
         upto = (keeps_latest -> MIN(slowest, i) : slowest);
         when(lossy && upto < i, upto = i);
         i = 0);
    do
    :: first < upto ->
       ring_read();
       when(content == PRESENT, end_message(0));
       found = 0; content = 0; won = 0;
       advance(head, first, ROOM, HEAD_BEFORE_WAKE);
       first++
    :: else -> first = 0; upto = 0; break
    od
}

/* Whoever finds a queue full while a receiver sleeps, or the reverse, depends on some third process
 * to wake it, and that one may be stopped. */
inline give_up(event) { jammed = (sleepers[event] != 0); assert(!jammed) }

/* Sets `ok` if there is room at position `at`. */
inline make_room()
{
    if
    :: broadcast -> trim(); ok = lossy || at <= slowest; slowest = 0
    :: else ->
       do
       :: read(first = head; ok = (at <= first));
          when(ok, break);
          ring_read();
          when(content == PRESENT && !lossy, give_up(MESSAGE); break);
          when(content == PRESENT, end_message(0));
          found = 0; content = 0; won = 0;
          advance(head, first, ROOM, HEAD_BEFORE_WAKE)
       od;
       first = 0
    fi
}

inline find_tail()
{
    do
    :: read(at = tail);
       read(vacant = SLOT(at));
       when(LAP(vacant) == LAP_OF(at) - 1, break);
       when(LAP(vacant) == LAP_OF(at) && fault != WAIT_FOR_TAIL,
            vacant = 0; advance(tail, at, MESSAGE, TAIL_BEFORE_WAKE))
    od
}

inline publish()
{
    when(fault != LABEL_TOO_LATE, write(cell[own] = LABEL(at)));
    write(won = (SLOT(at) == vacant || (fault == NO_LAP && RECORD(SLOT(at)) == RECORD(vacant)));
          when(won, assert(at == sent); sent++; SLOT(at) = LAP_OF(at) << 2 | own);
          vacant = 0);
    when(fault == LABEL_TOO_LATE && won, write(cell[own] = LABEL(at)))
}

/* The first round is obstacle(). */
inline channel_send()
{
    do
    :: if
       :: claimed -> find_tail()
       :: !claimed && !lossy -> read(at = tail)
       :: else
       fi;
       if
       :: claimed || !lossy -> make_room(); when(!ok, break)
       :: else
       fi;
       if
       :: claimed -> publish(); when(won, won = 0; break)
       :: else ->
          note(when(fault != NO_INTENT, sending[_pid] = generation[own] << 2 | own));
          write(cell[own] = BLANK(client); at = 0);
          write(sender[own] = client; claimed = 1)
       fi
    od;
    if
    :: ok -> own = 0; advance(tail, at, MESSAGE, TAIL_BEFORE_WAKE); at = 0
    :: !ok && claimed -> write(cell[own] = HELD(client))
    :: else
    fi;
    note(sending[_pid] = 0)
}

inline queue_receive()
{
    do
    :: read(first = head);
       ring_read();
       when(content == ABSENT, give_up(ROOM); break);
       when(content == PRESENT, end_message(HELD(client)); ok = won; own = (won -> found : 0));
       found = 0; content = 0; won = 0;
       advance(head, first, ROOM, HEAD_BEFORE_WAKE);
       when(ok, break)
    od
}

inline broadcast_receive()
{
    do
    :: first = OWN_CURSOR - 1;
       ring_read();
       when(content == ABSENT, break);
       when(content == PRESENT, read(ok = (cell[found] == LABEL(first))));
       missed = !ok && !lossy;
       assert(!missed);
       when(!ok, read(first = (head > first -> head - 1 : first)));
       write(OWN_CURSOR = first + 2);
       when(ok, break)
    od
}

inline follow_cursor(wakes)
{
    trim();
    slowest = 0;
    when(wakes, announce(ROOM))
}

inline subscribe()
{
    for (turns : 0 .. (fault != NO_SECOND_CURSOR)) {
        ring_tail(at);
        write(OWN_CURSOR = at + 1 - (keeps_latest && at); at = 0)
    };
    turns = 0
}

/* sleep_until(). Sleepers do not count as running, so that judge() gets to see them. */
inline transfer()
{
    do
    :: ok = 0;
       if
       :: sends -> channel_send()
       :: !sends && broadcast -> broadcast_receive()
       :: else -> queue_receive()
       fi;
       forget_attempt();
       when(ok || !sleepy || _pid < sleepy, joined = 0; break);
       if
       :: joined
       :: else -> write(waiters[sends] = waiters[sends] | WAITING; joined = waiters[sends]);
                  when(fault != NO_LAST_LOOK, goto look_again)
       fi;
       read(when(waiters[sends] == joined,
                 sleepers[sends] = sleepers[sends] | 1 << _pid;
                 running--);
            joined = 0);
end_asleep:
       !(sleepers[sends] >> _pid & 1);
look_again:
    od;
    when(ok && broadcast, follow_cursor(!sends))
}

inline play()
{
    if
    :: role == SUBSCRIBER || role == LEAVER ->
       if
       :: role == SUBSCRIBER -> subscribe()
       :: else -> write(OWN_CURSOR = 0)
       fi;
       follow_cursor(fault != NO_SUBSCRIBE_WAKE)
    :: else
    fi;
    turns = (role == LEAVER -> 0 : 1 + (role == RESENDER || role == FORWARDER));
    sends = (role == SENDER || role == RESENDER);
    do
    :: turns ->
       when(sends && !own,
            write(own = 1;
                  do :: cell[own] -> own++ :: else -> break od;
                  cell[own] = HELD(client); sender[own] = 0; generation[own] = _pid * 2 + turns));
       transfer();
       if
       :: own && role == FORWARDER && !sends -> sends = 1
       :: else -> when(own, write(cell[own] = 0; own = 0))
       fi;
       ok = 0;
       turns--
    :: else -> break
    od
}

inline message_recover()
{
    read(seen = cell[own]; ok = (generation[own] == sending[turns] >> 2));
    if
    :: ok && IS_LABEL(seen) ->
       read(ok = !REFERS(POSITION(seen), own) || fault == SWEEP_DROPS_ALL);
       read(ok = ok && cell[own] == seen);
       read(ok = ok && (sender[own] == client || fault == NO_SENDER_CHECK))
    :: else -> ok = ok && seen == BLANK(client)
    fi;
    when(ok, write(when(cell[own] == seen, cell[own] = 0)));
    ok = 0; seen = 0; own = 0;
    write(sending[turns] = 0)
}

inline sweep()
{
    for (turns : 1 .. _pid - 1) {
        own = RECORD(sending[turns]);
        when(own, message_recover())
    };
    if
    :: client_in[1] == client ->
       if
       :: broadcast -> write(cursor[0] = 0); when(fault != NO_SWEEP_TRIM, trim(); slowest = 0)
       :: else
       fi;
       when(fault != NO_SWEEP_WAKE, announce(MESSAGE); announce(ROOM))
    :: else
    fi;
    for (own : 1 .. RECORDS - 1) {
        when(cell[own] == HELD(client), write(cell[own] = 0))
    }
}

inline fill() { slot[0] = 1 << 2 | 1; cell[1] = LABEL(0); tail = 1; sent = 1 }
inline as_broadcast() { broadcast = 1; slots = 2 }

inline cast()
{
    if
    :: spawn(DOOMED, SENDER); spawn(2, FORWARDER)
    :: fill(); spawn(DOOMED, RECEIVER); spawn(2, FORWARDER)
    :: as_broadcast(); fill(); cursor[0] = 1; spawn(DOOMED, LEAVER); spawn(2, SENDER)
    :: as_broadcast(); cursor[1] = 1; spawn(DOOMED, SENDER); spawn(2, RECEIVER)
    :: sleepy = 2; spawn(DOOMED, SENDER); spawn(2, RECEIVER)
    :: sleepy = 2; fill(); spawn(DOOMED, RECEIVER); spawn(2, SENDER)
    :: sleepy = 2; as_broadcast(); spawn(2, SUBSCRIBER); spawn(3, RESENDER)
    :: sleepy = 3; fill(); spawn(2, RECEIVER); spawn(3, RECEIVER); spawn(4, SENDER)
    :: sleepy = 3; spawn(2, SENDER); spawn(3, SENDER); spawn(4, RECEIVER)
    :: lossy = 1; fill(); spawn(DOOMED, SENDER); spawn(2, RESENDER)
#ifdef FULL
    :: spawn(DOOMED, SENDER); spawn(2, RESENDER); spawn(3, FORWARDER)
    :: slots = 2; fill(); spawn(DOOMED, FORWARDER); spawn(2, FORWARDER); spawn(3, RECEIVER)
    :: sleepy = 1; spawn(2, SENDER); spawn(3, SENDER); spawn(4, RECEIVER)
    :: sleepy = 3; spawn(DOOMED, SENDER); spawn(2, SENDER); spawn(3, RECEIVER)
    :: sleepy = 2; fill(); spawn(DOOMED, RECEIVER); spawn(2, RECEIVER); spawn(3, SENDER)
    :: sleepy = 2; as_broadcast(); spawn(DOOMED, SUBSCRIBER); spawn(2, RESENDER)
    :: sleepy = 1; as_broadcast(); spawn(2, SUBSCRIBER); spawn(3, RESENDER)
    :: as_broadcast(); keeps_latest = 1; fill(); spawn(2, SUBSCRIBER); spawn(3, RESENDER)
    :: as_broadcast(); lossy = 1; fill(); cursor[1] = 1; spawn(DOOMED, RESENDER); spawn(2, RECEIVER)
    :: as_broadcast(); lossy = 1; fill(); cursor[1] = 1; spawn(DOOMED, SENDER); spawn(2, SENDER)
#endif
    fi
}

/* A message that has not ended is waiting in the ring, and somebody may still receive it. Nothing
 * else is left, and nobody sleeps in vain. */
inline judge()
{
    byte n, oldest = sent;
    bool lost, leaked, forgotten;

    for (n : 0 .. 1) {
        when(cursor[n], oldest = MIN(oldest, cursor[n] - 1))
    };
    n = 0;
    do
    :: n < sent && !ENDED(n) ->
       lost = lost || n < head || LAP(SLOT(n)) != LAP_OF(n) || cell[RECORD(SLOT(n))] != LABEL(n);
       leaked = leaked || (broadcast && n < oldest && !(keeps_latest && n == sent - 1));
       when(!broadcast, oldest = MIN(oldest, n));
       n++
    :: n < sent && ENDED(n) -> n++
    :: else -> break
    od;
    for (n : 1 .. RECORDS - 1) {
        leaked = leaked || cell[n] == HELD(DOOMED) || cell[n] == BLANK(DOOMED) ||
                 (IS_LABEL(cell[n]) && !REFERS(POSITION(cell[n]), n))
    };
    forgotten = (sleepers[MESSAGE] && oldest < sent) || (sleepers[ROOM] && oldest == sent);
    assert(!lost);
    assert(!leaked);
    assert(!forgotten)
}

#include "stage.inc"
