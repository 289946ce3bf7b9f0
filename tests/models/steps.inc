/* What a model is written with. It includes this first and stage.inc last. */

#define DOOMED 1 /* the client that is killed; the others are numbered from 2 */
#define SEATS 6  /* a seat is a Promela pid: init has 0, and the reaper the last in use */

byte fault;          /* the step that this run leaves out, or 0 */
byte running;        /* threads and the reaper */
byte doomed_threads; /* those of them that belong to DOOMED */
byte client_in[SEATS];

/* One access to the segment, with any private work that goes with it. A mortal process may be
 * killed instead of making any write. That covers every crash, since a read leaves no trace. */
#define read(...) yield; __VA_ARGS__
#define write(...) if :: true :: mortal -> goto killed fi; yield; __VA_ARGS__

/* A write to the thread's own seat. Only its sweep reads that, so no rival need run in between. */
#define note(...) if :: mortal -> __VA_ARGS__ :: mortal -> goto killed :: else fi

/* A process runs as one atomic sequence, so that its private steps cost no states. `timeout` blocks
 * it until every other process is blocked too, and then any one of them may go on. */
#define yield timeout

#define when(condition, ...) if :: (condition) -> __VA_ARGS__ :: else fi

/* Compare and swap, inside write(). `won` says whether it took. */
#define cas(word, from, to) won = (word == (from)); when(won, word = (to))

#define spawn(client, role)                                                                        \
    running++; when(client == DOOMED, doomed_threads++); run thread(client, role)
