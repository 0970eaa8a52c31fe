"""dopt's eBPF programs. The daemon runs them; the harness builds them, and asks whether they load.

datapath.c   the programs, which put dopt's header on data and take it off
build.py     compiles them
programs.py  loads them and attaches them to interfaces
bpf.py       bpf(2), and as much of ELF as loading takes
"""
