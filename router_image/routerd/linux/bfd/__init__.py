"""BFD on a kernel.

offload.py   the control channel, which wakes the daemon only when a session's packets change
repeater.py  a child process that sends the periodic packets, on time however busy the daemon is
repeats.py   reads, many at a time, the received packets that only repeat the last
echo.py      echo packets, which a router addresses to itself and hands to a neighbour
"""
