"""Loads routerd once and forks a daemon for each request, so that all share its memory and start at once.

Run as `python -m routerd.linux.forkserver SECTION...` with a SOCK_SEQPACKET socket as standard input.
A request carries three descriptors: the network namespace, the log, and the socket of `supervised.serve`.
"""

import os
import signal
import socket
import sys
from importlib import import_module

from routerd import sections
from routerd.core.config import External, InterfaceConfig, RouterConfig
from routerd.core.settings import per_interface_keys
from routerd.linux import supervised
from routerd.linux.sys import libc


def _preload(engines: list[str]) -> None:
    for name in engines:
        sections.engine_class(name)
    if "dopt" in engines:
        import_module("routerd.linux.dopt.datapath")
    if "bfd" in engines:
        import_module("routerd.linux.bfd.offload")
    modules = [import_module(sections.SECTIONS[name]) for name in (*engines, "bfd", "dampening", "fib")]
    for settings in (RouterConfig, InterfaceConfig, External, *(module.Settings for module in modules)):
        per_interface_keys(settings)  # reads the type hints, which are then cached
    "".encode("idna")  # a socket address in text needs this codec


def _become_daemon(namespace: int, log: int, supervisor: int) -> None:
    status = 1
    try:
        libc.die_with_parent()
        libc.set_process_name(b"routerd")
        os.dup2(log, 1)
        os.dup2(log, 2)
        libc.enter_network_namespace(namespace)
        os.close(log)
        os.close(namespace)
        status = supervised.serve(socket.socket(fileno=supervisor))
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        sys.stderr.flush()
        os._exit(status)


def main() -> None:
    requests = socket.socket(fileno=0)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # no zombies
    _preload(sys.argv[1:])
    supervised.relax_collector()
    while descriptors := socket.recv_fds(requests, 1, 3)[1]:
        if os.fork() == 0:
            requests.close()
            _become_daemon(*descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
    os._exit(0)  # the daemons follow


if __name__ == "__main__":
    main()
