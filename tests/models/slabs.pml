/* Allocating from a slab, freeing into it from any thread, and recalling it from its owner:
 * lib/cache.h, lib/cache.c and lib/slab.c.
 *
 * There is one slab. Dirty flags and the set of spare slabs are hints, so anyone may try to adopt
 * it at any time. Claiming its pages is one step here; runs.pml has the rest. The owner's store to
 * its hazard has no fence, so it stays in a store buffer until its next store or a barrier.
 */
#include "steps.inc"

#define NO_HAZARD 1        /* fails: slot */
#define NO_BARRIER 2       /* fails: slot */
#define NO_REVOCATION 3    /* fails: slot */
#define NO_SECOND_LOOK 4   /* fails: slot */
#define NAMELESS_RECALL 5  /* fails: slot */
#define SWEEP_KEEPS_SLAB 6 /* fails: leaked */
#define WAIT_FOR_OWNER 7   /* fails: cycle */
#define LATE_RENEWAL 8     /* fails: slot */

#define SLOTS 2

#define SLAB(seat) (64 | (seat))
#define RECALLED(seat, recaller) (128 | (recaller) << 3 | (seat))
#define SEAT(w) ((w) & 7)

byte word;        /* 0 while the pages are free */
byte slot[SLOTS]; /* the client that holds it */
bool hazard[SEATS];
bool revoked[SEATS]; /* its permit is clear */
bool buffered[SEATS]; /* a hazard that only its own processor has seen */

byte given[SLOTS]; /* ghost: the client that has the block's address, for any thread to free */

mtype = { PRODUCER, TAKER, CONSUMER, CHURNER, RECALLER };

#define LOCALS byte turns, stack, seen, i, k; bool vacant

inline forget() { turns = 0; stack = 0; seen = 0; i = 0; k = 0; vacant = 0; buffered[_pid] = 0 }

inline slab_is_empty()
{
    vacant = true;
    do
    :: vacant && i < SLOTS -> read(vacant = !slot[i]; i++)
    :: else -> i = 0; break
    od
}

/* The CAS loop fails only when a rival has changed the word, so it is one step. */
inline disown(seat) { write(when(SEAT(word) == seat, word = SLAB(0))) }

inline slab_settle()
{
    read(vacant = (word == SLAB(0)));
    when(vacant, slab_is_empty());
    if
    :: vacant ->
       write(cas(word, SLAB(0), SLAB(_pid)));
       if
       :: won ->
          when(fault != NO_SECOND_LOOK, slab_is_empty());
          won = 0;
          when(vacant, write(cas(word, SLAB(_pid), 0); assert(!won || !(slot[0] || slot[1]))));
          when(!won, disown(_pid))
       :: else
       fi
    :: else
    fi;
    vacant = 0;
    won = 0
}

inline renew_permit()
{
    when(fault != LATE_RENEWAL, write(revoked[_pid] = 0));
    read(when(word != SLAB(_pid), stack = 0));
    when(fault == LATE_RENEWAL, write(revoked[_pid] = 0))
}

inline cache_pop()
{
    i = (stack & 1 -> 0 : 1);
    write(buffered[_pid] = (fault != NO_HAZARD));
    read(won = !revoked[_pid]);
    when(won, write(
        assert(!slot[i] && word);
        hazard[_pid] = hazard[_pid] || buffered[_pid];
        buffered[_pid] = 0;
        stack = stack & ~(1 << i);
        slot[i] = client));
    write(hazard[_pid] = 0; buffered[_pid] = 0; when(won, given[i] = client); i = 0);
    if :: won -> won = 0 :: else -> renew_permit() fi
}

/* cache_take(): only with an empty stack does it adopt or make a slab, and scan. */
inline allocate()
{
    if
    :: stack == 0 ->
       read(seen = word);
       when(seen >= 128 && SEAT(seen) == _pid, disown(_pid));
       seen = 0;
       write(when(word == 0 || word == SLAB(0), word = SLAB(_pid)); won = (word == SLAB(_pid)));
       do
       :: won && i < SLOTS -> read(stack = stack | (!slot[i] << i); i++)
       :: else -> i = 0; won = 0; break
       od
    :: else
    fi;
    when(stack, cache_pop())
}

/* cache_put(), of a block that any thread of this client allocated. */
inline release()
{
    read(
        if
        :: given[0] == client -> i = 1
        :: given[1] == client -> i = 2
        :: else
        fi;
        when(i, given[i - 1] = 0; won = (word == SLAB(_pid))));
    when(i, write(
        assert(slot[i - 1] == client && word);
        slot[i - 1] = 0;
        stack = stack | won << (i - 1);
        i = 0;
        won = 0))
}

inline slab_recall()
{
    read(seen = word);
    if
    :: SEAT(seen) ->
       write(k = RECALLED(SEAT(seen), (fault == NAMELESS_RECALL -> 0 : _pid));
             cas(word, seen, k);
             seen = k;
             k = 0);
       if
       :: won ->
          when(fault != NO_REVOCATION, write(revoked[SEAT(seen)] = 1));
          read(when(fault != NO_BARRIER,
                    for (k : 1 .. SEATS - 1) { hazard[k] = hazard[k] || buffered[k] };
                    k = 0));
          do
          :: read(won = !hazard[SEAT(seen)]); when(won || fault != WAIT_FOR_OWNER, break)
          od;
          when(won, write(cas(word, seen, SLAB(0))));
          seen = 0;
          when(won, slab_settle())
       :: else
       fi
    :: else
    fi;
    seen = 0
}

inline cache_flush() { stack = 0; disown(_pid); slab_settle() }

inline play()
{
    if
    :: role == PRODUCER -> do :: turns < 3 -> turns++; allocate() :: else -> break od
    :: role == TAKER -> allocate()
    :: role == CONSUMER -> release(); slab_recall(); allocate()
    :: role == CHURNER -> allocate(); release(); allocate()
    :: role == RECALLER -> slab_recall()
    fi;
    when(role != RECALLER, cache_flush())
}

/* slab_recover() */
inline sweep()
{
    read(seen = word);
    if
    :: seen ->
       for (k : 0 .. SLOTS - 1) {
           read(won = (slot[k] == client));
           when(won, write(assert(slot[k] == client); slot[k] = 0; given[k] = 0; won = 0))
       };
       k = 0;
       when(client_in[SEAT(seen)] == client && fault != SWEEP_KEEPS_SLAB, disown(SEAT(seen)));
       seen = 0;
       slab_settle()
    :: else
    fi
}

inline cast()
{
    if
    :: spawn(DOOMED, CHURNER); spawn(2, CONSUMER)
    :: spawn(2, CHURNER); spawn(DOOMED, CONSUMER)
    :: spawn(2, PRODUCER); spawn(2, CONSUMER)
    :: word = SLAB(1); spawn(2, PRODUCER); spawn(3, RECALLER); spawn(4, RECALLER)
    :: revoked[1] = 1; spawn(2, PRODUCER); spawn(3, CONSUMER)
#ifdef FULL
    :: spawn(DOOMED, PRODUCER); spawn(DOOMED, CONSUMER)
    :: spawn(2, PRODUCER); spawn(2, CONSUMER); spawn(DOOMED, RECALLER)
    :: spawn(2, PRODUCER); spawn(2, CONSUMER); spawn(DOOMED, TAKER)
    :: spawn(DOOMED, CHURNER); spawn(DOOMED, CONSUMER); spawn(2, TAKER)
#endif
    fi
}

/* An empty slab without an owner counts as free: whoever needs its pages settles it. */
inline judge()
{
    bool leaked = SEAT(word) || slot[0] == DOOMED || slot[1] == DOOMED;

    assert(!leaked);
    assert(slot[0] == given[0] && slot[1] == given[1] && (word || !(slot[0] || slot[1])))
}

#include "stage.inc"
