"""Runs a command inside a router, with the caller's terminal, files and environment.

    caller          joins the lab's namespaces, and waits for the status
      (first fork)  ends at once
        monitor     adopted by the lab's init; ends the command when the caller or the lab ends
          command

A pid namespace cannot end until its processes are reaped. As the caller's own child, the command would hold
up the lab's end for as long as the caller was suspended.
"""

import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from routebench.kernel.sys import system
from routebench.live.names import mount_names
from routebench.live.one_user import ignore_changes_of_user
from routerd.linux.sys import libc

_CANNOT_ENTER, _CANNOT_RUN, _NOT_FOUND = 125, 126, 127  # as env(1) has them
_TERMINAL_SIGNALS = (signal.SIGINT, signal.SIGQUIT)  # these reach the command by themselves


class Entrance(NamedTuple):
    """Descriptors. The holder closes them."""

    lab_ended: int
    user: int
    pids: int
    network: int
    names: int

    def close(self) -> None:
        for fd in self:
            os.close(fd)


def _join(entrance: Entrance) -> None:
    for kind, fd in (("user", entrance.user), ("pid", entrance.pids), ("net", entrance.network)):
        if os.path.samestat(os.fstat(fd), os.stat(f"/proc/self/ns/{kind}")):
            continue
        libc.enter_namespace(fd)
        if kind == "user":
            ignore_changes_of_user()


def _monitor(argv: Sequence[str], caller: socket.socket, entrance: Entrance) -> int:
    system.mount_own_proc()
    mount_names(entrance.names)
    try:
        command = subprocess.Popen(argv, preexec_fn=libc.die_with_parent)
    except OSError as error:
        print(f"error: cannot run {argv[0]!r}: {error.strerror}", file=sys.stderr, flush=True)
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _CANNOT_RUN
    poller = select.poll()
    for fd in (os.pidfd_open(command.pid), caller.fileno(), entrance.lab_ended):
        poller.register(fd, select.POLLIN)
    poller.poll()
    command.kill()
    code = command.wait()
    return code if code >= 0 else 128 - code


def _foreground() -> int | None:
    with suppress(OSError):
        return os.tcgetpgrp(0)
    return None


def run_inside(entrance: Entrance, argv: Sequence[str]) -> int:
    """The command's exit status. This process must have one thread, and stays in the lab's namespaces."""
    for number in _TERMINAL_SIGNALS:
        signal.signal(number, lambda *_: None)
    has_terminal = _foreground() == os.getpgrp()
    ours, theirs = socket.socketpair()
    try:
        _join(entrance)
        first_fork = os.fork()
    except OSError as error:
        print(f"error: cannot enter the lab: {error.strerror}", file=sys.stderr)
        return _CANNOT_ENTER
    if not first_fork:
        try:
            ours.close()
            if not os.fork():
                theirs.send(bytes([_monitor(argv, theirs, entrance)]))
        except OSError as error:
            if not isinstance(error, ConnectionError):
                print(f"error: cannot enter the lab: {error.strerror}", file=sys.stderr, flush=True)
                theirs.send(bytes([_CANNOT_ENTER]))
        finally:
            os._exit(0)
    theirs.close()
    os.waitpid(first_fork, 0)
    with ours:
        status = ours.recv(1)
    if has_terminal:  # a shell in the lab cannot name our process group, to hand the terminal back
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        with suppress(OSError):
            os.tcsetpgrp(0, os.getpgrp())
    return status[0] if status else 128 + signal.SIGKILL


def command_for(entrance: Entrance, argv: Sequence[str]) -> list[str]:
    """Does `run_inside` in a process of its own, which must inherit the entrance."""
    return [sys.executable, "-P", "-m", __name__, ",".join(map(str, entrance)), *argv]


if __name__ == "__main__":
    sys.exit(run_inside(Entrance(*map(int, sys.argv[1].split(","))), sys.argv[2:]))
