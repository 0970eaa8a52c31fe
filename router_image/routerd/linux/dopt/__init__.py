"""dopt on a kernel.

datapath.py  the transport: a raw socket for the router's own packets, and eBPF for the header on data
datapath.c   the eBPF programs, which add the header to data that leaves and take it off data that arrives
programs.py  loads them for one router, and attaches them to its interfaces
build.py     compiles them
bpf.py       as much of bpf(2) and of ELF as that needs
"""
