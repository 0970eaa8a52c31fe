"""The virtual clock: real daemons and packets, on a time that the lab owns. See docs/virtual-clock.md.

Every process of the lab preloads one small library, which answers its readings of the clock and takes over
its waits. One thread runs at a time, always the one that is due first, and its time advances by the CPU
that it uses. So idle time costs nothing, and waiting for a core counts for nothing.

build.py       compiles the library, and says what a plan needs for it
timekeeper.py  the lab's side: starts the scheduler, allows skipping, and checks the run
workers.py     waits for what the kernel leaves to its workers
library/
    messages.h     what a thread and the scheduler say to each other
    scheduler.c    the process that owns the time and grants the turns
    turns.c        a thread's own time, and the ends of its turns
    clocks.c       clock_gettime and timers
    waiting.c      poll, select, epoll and sleep
    descriptors.c  sending, receiving and closing; what TCP has in flight
    threads.c      threads, locks and futexes
    processes.c    fork, exec and signals
"""
