"""What the standard library lacks. It is the one part of routerd.linux that the harness may import.

libc.py            the one binding to the C library
netlink.py         packs and parses netlink messages
tables.py          the numbers of the routing tables beside the main one
vxlan.py           describes the device of a dopt tunnel
socketfilter.py    classic BPF filters for sockets
lines.py           JSON objects, one a line, over a Unix socket
control_client.py  asks a running routerd a question
ebpf/              dopt's eBPF programs, their compiler and their loader
"""
