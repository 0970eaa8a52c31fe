"""System calls, netlink requests and child processes.

system.py  namespaces, forks, scheduling and timers
child.py   starts a child process and talks to it
pipe.py    Python objects between a process and its child
rtnl.py    rtnetlink requests: interfaces, addresses, neighbours, routes
nft.py     nftables requests
tap.py     a packet socket with the kernel's timestamps
turns.py   the calls to the virtual clock's library
"""
