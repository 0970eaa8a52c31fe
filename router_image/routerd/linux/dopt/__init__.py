"""dopt on a kernel.

datapath.py  its transport, which drives the programs of routerd.linux.sys.ebpf
tunnels.py   the devices that lead to neighbours beyond plain routers
"""
