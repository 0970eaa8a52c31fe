"""The lab's interfaces and links, and their faults.

wiring.py   builds the hosts, interfaces, addresses and neighbours
own.py       the addresses and routes of a node that has its own
stretches.py  the static routes of plain routers, and the tunnels through them
sysctls.py  each namespace's kernel settings
shaping.py  a port's rate limit and its queue
fabric.py   what lies between the routers: carrier, loss, black holes, failed routers
delay.py    a detour for a delayed port, through netem or the relay
bucket.py   the rate limit that the relay applies on the virtual clock
relay.py    the process that holds frames back, where the kernel has no netem
"""
