"""The driver for a real kernel.

main.py          the `routerd` command; configfile.py reads its configuration
standalone.py    a daemon on its own: signals and the log
supervised.py    a daemon that the harness holds, releases and listens to; forkserver.py forks many
daemon.py        the event loop that drives a `Router`, on poller.py
transport.py     what carries a channel: sockets.py with echo.py, or dopt's datapath
offload.py       BFD's steady state, kept off the loop: repeater.py sends, repeats.py reads
kernel.py        follows links.py and writes routes.py, through netlink.py
control.py       the control socket, both ends, on lines.py
libc.py, socketfilter.py    what the standard library lacks
"""
