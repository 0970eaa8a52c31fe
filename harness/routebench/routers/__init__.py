"""What routes in a node.

base.py      the interface that a kernel backend drives
builtin.py   routerd
frr/, bird/  the other routers, from their Debian packages; peer/ is what those two share
command/     any other daemon, which a file describes
own/         those two with a lab's own configuration
sandbox.py   starts any outside daemon, in a file system of its own
installation.py  finds its programs
process.py   process handles and logs
"""
