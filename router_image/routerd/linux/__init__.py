"""The driver for a real kernel.

main.py        the `routerd` command
configfile.py  reads the configuration
daemon.py      the event loop that drives a `Router`
sockets.py     the packets of each channel
links.py       interfaces and addresses, as the kernel has them
routes.py      writes the forwarding table
netlink.py     rtnetlink, packed by hand
control.py     the control socket, both ends
supervised.py  a daemon that a supervisor holds, releases and listens to
datapath*      the eBPF path of dopt
"""
