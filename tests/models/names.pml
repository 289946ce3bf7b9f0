/* Publishing, unpublishing and looking up names: lib/name.c and lib/node.c.
 *
 * There is one bucket, with two keys. Nodes are freed and reused under their readers. Holds are
 * taken as proved by holds.pml: a pin is a flag, and a node is free once its pin is dropped. A pin
 * is known by the attempt that made it, whose number also stands for the block it published.
 */
#include "steps.inc"

#define NO_RECHECK 1      /* fails: truth|witnessed|pinned|leaked */
#define NO_VERSION 2      /* fails: truth|witnessed|pinned|leaked */
#define NO_NEW_INTENT 3   /* fails: leaked */
#define NO_OLD_INTENT 4   /* fails: leaked */
#define SWEEP_DROPS_ALL 5 /* fails: truth|witnessed|pinned */
#define NO_LOOKUP_RETRY 6 /* fails: witnessed */
#define WAIT_FOR_RIVAL 7  /* fails: cycle */

#define KEYS 2
#define NODES 5 /* 0 is none */

#define NODE(b) ((b) & 7)
#define VERSION(b) ((b) >> 3)
#define ATTEMPT(seat, b) (VERSION(b) * 4 + (seat)) /* cell_named() */
#define FIRST 4 /* the attempt that set the scene */
#define ENTRY(n, k) entries[(n) * KEYS + (k)]

byte bucket;
byte entries[NODES * KEYS]; /* the pin of each key's block, or 0 */
byte node_pin[NODES];       /* what the node says of its own pin */
byte node_hold[NODES];      /* the pin that holds it, or 0 if it is free */
int pins;                   /* a bit for each block's pin */
#define PINNED(pin) (pins >> (pin) & 1)

/* The seat's intents. A node's is its number and its pin. */
byte new_block[SEATS], old_block[SEATS], new_node[SEATS], old_node[SEATS], old_node_pin[SEATS];

byte truth[KEYS];      /* ghost: what each name stands for */
bool witnessed[SEATS]; /* ghost: key 0 has been absent during this seat's operation */

mtype = { PUBLISHER, REPUBLISHER, NEIGHBOUR, UNPUBLISHER, READER };

#define LOCALS byte turns, view, key, pin, other, was, node, seat; bool adding

inline forget_view() { view = 0; pin = 0; other = 0; was = 0; node = 0; won = 0 }
inline forget() { forget_view(); turns = 0; key = 0; seat = 0; adding = 0; witnessed[_pid] = 0 }

inline unpin_block(which) { won = PINNED(which); pins = pins & ~(1 << (which)) }
inline unpin_node(n, which) { when(n && node_hold[n] == which, node_hold[n] = 0) }

inline clear_intents(s)
{
    new_block[s] = 0; old_block[s] = 0; new_node[s] = 0; old_node[s] = 0; old_node_pin[s] = 0
}

/* survey() and find(): reads a node that may be gone, until the bucket is as it was. */
inline survey()
{
    do
    :: read(view = bucket);
       read(was = node_pin[NODE(view)]; pin = ENTRY(NODE(view), key));
       read(won = (bucket == view || fault == NO_RECHECK);
            when(fault == WAIT_FOR_RIVAL && new_block[1] && !mortal, won = 0));
       when(won, won = 0; break)
    od
}

/* Entries are copied after the survey, so only the commit shows that they were sound. */
inline build_node()
{
    write(node = 1;
          do :: node_hold[node] -> node++ :: else -> break od;
          node_hold[node] = ATTEMPT(_pid, view);
          when(mortal && fault != NO_NEW_INTENT,
               new_node[_pid] = node; new_block[_pid] = node_hold[node]));
    read(other = ENTRY(NODE(view), 1 - key); when(!PINNED(other), other = 0));
    write(ENTRY(node, key) = (adding -> ATTEMPT(_pid, view) : (PINNED(pin) -> pin : 0));
          ENTRY(node, 1 - key) = other;
          node_pin[node] = ATTEMPT(_pid, view);
          other = 0)
}

/* Without `adding`, it only drops dead entries. */
inline name_publish()
{
    do
    :: survey();
       if
       :: adding ->
          note(when(fault != NO_NEW_INTENT, new_block[_pid] = ATTEMPT(_pid, view)));
          write(pins = pins | 1 << ATTEMPT(_pid, view))
       :: else
       fi;
       read(won = adding || PINNED(pin) || PINNED(ENTRY(NODE(view), 1 - key)));
       when(won, won = 0; build_node());
       note(when(fault != NO_OLD_INTENT,
                 old_block[_pid] = (adding -> pin : 0);
                 old_node[_pid] = NODE(view);
                 old_node_pin[_pid] = was));
       write(won = (bucket == view || (fault == NO_VERSION && NODE(bucket) == NODE(view)));
             when(won,
                  bucket = (VERSION(bucket) + 1) << 3 | node;
                  when(adding, truth[key] = ATTEMPT(_pid, view))));
       if
       :: won ->
          write(when(adding, unpin_block(pin)));
          write(unpin_node(NODE(view), was));
          note(clear_intents(_pid));
          forget_view();
          break
       :: else ->
          write(when(adding, unpin_block(ATTEMPT(_pid, view))));
          write(unpin_node(node, ATTEMPT(_pid, view)));
          note(clear_intents(_pid));
          forget_view()
       fi
    od
}

/* name_lookup(), or name_unpublish(). "No such name" must have been true at some moment. */
inline seek(removing)
{
    read(witnessed[_pid] = !truth[0]);
    do
    :: survey();
       write(won = PINNED(pin);
             if
             :: won && removing ->
                unpin_block(pin);
                turns = 1; /* to take the dead entry out */
                when(truth[0] == pin,
                     truth[0] = 0;
                     witnessed[1] = 1; witnessed[2] = 1; witnessed[3] = 1)
             :: else
             fi);
       when(won, break);
       read(won = (!pin || bucket == view || fault == NO_LOOKUP_RETRY);
            assert(!won || witnessed[_pid]));
       when(won, won = 0; break)
    od
}

inline play()
{
    key = (role == NEIGHBOUR);
    if
    :: role == UNPUBLISHER || role == READER -> seek((role == UNPUBLISHER)); forget_view()
    :: else -> adding = 1; turns = (role == REPUBLISHER -> 2 : 1)
    fi;
    do
    :: turns -> turns--; name_publish()
    :: else -> break
    od
}

/* name_refers_to() gives the bucket as it was at one moment, so it is one step. */
#define REFERS_TO_BLOCK(p) (ENTRY(NODE(bucket), 0) == (p) || ENTRY(NODE(bucket), 1) == (p))
#define REFERS_TO_NODE(n, p) (NODE(bucket) == (n) && node_pin[n] == (p))

inline recover_block(p)
{
    read(won = p && (!REFERS_TO_BLOCK(p) || fault == SWEEP_DROPS_ALL));
    when(won, write(unpin_block(p); won = 0))
}

inline recover_node(n, p)
{
    read(won = n && !REFERS_TO_NODE(n, p));
    when(won, write(unpin_node(n, p); won = 0))
}

inline sweep()
{
    for (seat : 1 .. _pid - 1) {
        if
        :: client_in[seat] == client ->
           recover_block(new_block[seat]);
           recover_node(new_node[seat], new_block[seat]);
           recover_block(old_block[seat]);
           recover_node(old_node[seat], old_node_pin[seat]);
           write(clear_intents(seat))
        :: else
        fi
    }
}

inline cast()
{
    bucket = 1 << 3 | 1;
    ENTRY(1, 0) = FIRST; node_pin[1] = FIRST; node_hold[1] = FIRST;
    pins = 1 << FIRST; truth[0] = FIRST;
    if
    :: spawn(DOOMED, PUBLISHER); spawn(2, REPUBLISHER)
    :: spawn(DOOMED, NEIGHBOUR); spawn(2, UNPUBLISHER)
    :: spawn(DOOMED, UNPUBLISHER); spawn(2, PUBLISHER)
    :: spawn(DOOMED, REPUBLISHER); spawn(2, READER)
    :: spawn(2, UNPUBLISHER); spawn(3, REPUBLISHER)
    :: spawn(2, NEIGHBOUR); spawn(3, REPUBLISHER)
#ifdef FULL
    :: spawn(DOOMED, PUBLISHER); spawn(2, UNPUBLISHER); spawn(3, READER)
    :: spawn(DOOMED, PUBLISHER); spawn(2, NEIGHBOUR); spawn(3, UNPUBLISHER)
    :: spawn(DOOMED, PUBLISHER); spawn(DOOMED, NEIGHBOUR); spawn(2, PUBLISHER)
#endif
    fi
}

/* The bucket says what the ghost does, and no pin is left that it does not refer to. */
inline judge()
{
    byte n;
    bool leaked = (pins & ~(1 << truth[0] | 1 << truth[1])) != 0;

    for (n : 0 .. KEYS - 1) {
        assert(truth[n] == (PINNED(ENTRY(NODE(bucket), n)) -> ENTRY(NODE(bucket), n) : 0))
    };
    for (n : 1 .. NODES - 1) {
        bool pinned = node_hold[n] != 0;

        assert(pinned || n != NODE(bucket));
        leaked = leaked || (pinned && n != NODE(bucket))
    };
    assert(!leaked)
}

#include "stage.inc"
