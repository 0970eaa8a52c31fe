"""The driver for a real kernel.

main.py        the `routerd` command
configfile.py  reads its configuration file from the disk
standalone.py  a daemon on its own: signals and the log
supervised.py  a daemon that the harness holds, releases and listens to
forkserver.py  loads routerd once, and forks a supervised daemon for each request
control.py     the daemon's end of the control socket
daemon.py      the event loop that drives a `Router`
poller.py      waits for descriptors and one deadline
transport.py   the interface between that loop and whatever carries a channel's packets
sockets.py     the usual transport: raw IP or UDP, with one socket an interface
kernel.py      follows the kernel's interfaces, and keeps its table as the router wants it
links.py       the configured interfaces, as the kernel has them
counters.py    reads each interface's traffic and drops
routes.py      writes the kernel's forwarding table
rules.py       sends chosen packets to the tables beside the main one
tunnel.py      the device of repair tunnels
bfd/           BFD's echoes, and its periodic packets, which are kept off the loop
dopt/          dopt's transport, which drives the eBPF programs of sys/ebpf/
datapath_build.py  the command that compiles those programs ahead of time
sys/           what the standard library lacks; the one layer that the harness may share
"""
