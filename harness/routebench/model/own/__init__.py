"""Labs as written: nodes that bring their own addresses, routes and configuration files.

node.py       what is known of such a node
mounts.py     which of this machine's files a lab may name, and reading them
shell.py      a script -> its commands, of which none is ever run
commands.py   `ip`, `ifconfig`, `route` and `sysctl` -> a node's addresses, routes and settings
frr.py        FRR's files
bird.py       BIRD's
timers.py     how long their protocols may wait
reading.py    a router's keys -> its node
ports.py      written addresses and interfaces, at the ends of a link
planning.py   the nodes' place in a plan
lookup.py     a node's next hops towards the others
header.py     what the timeline says of them

These files may hold secrets, or be no configuration at all. So a message names a file and a line, and
quotes only words that it knows.
"""
