/* Runs a model, which has defined
 *
 *   LOCALS    the variables of a thread, besides `client`, `role` and `won`
 *   forget()  zeroes them, and withdraws the thread's part of the ghost state
 *   cast()    sets the scene and spawns the threads, in one of several ways
 *   play()    what a thread does in its `role`
 *   sweep()   what the reaper does, as the dead client
 *   judge()   asserts that nothing has leaked, once all is quiet
 */

proctype thread(byte client; byte role)
{
    bool mortal = (client == DOOMED);
    bool won;
    LOCALS;

    atomic {
        client_in[_pid] = client;
        play();
killed: forget();
        when(mortal, doomed_threads--);
        running--;
        won = 0
    }
}

/* The first sweep may be killed too, and is then begun again. */
proctype reaper()
{
    byte client = DOOMED;
    bool mortal = true;
    bool won;
    LOCALS;

    atomic {
        doomed_threads == 0;
        client_in[_pid] = client;
        do
        :: sweep();
           break;
killed:    forget();
           mortal = false;
           won = 0
        od;
        forget();
        mortal = false;
        won = 0;
        running--
    }
}

/* Every role is finite, and the scheduler is not fair: it may leave any process stopped for ever.
 * So a cycle of states is a thread that spins on another. The accept label makes Spin report one.
 */
init
{
    atomic {
        c_code { now.fault = getenv("FAULT") ? atoi(getenv("FAULT")) : 0; };
        cast();
        running++;
        run reaper()
    };
accept_no_cycle:
    atomic { running == 0 -> judge() }
}
