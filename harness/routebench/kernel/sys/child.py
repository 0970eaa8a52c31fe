"""Starts a child process, and talks to it over a `Pipe`.

`Child` forks, for the lab's own workers. `start_module` starts a fresh Python, for a parent that may have
threads, or a child that must outlive it.
"""

import gc
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from routebench.errors import LabError
from routebench.kernel.sys import system
from routebench.kernel.sys.pipe import Pipe

_ANSWER_WITHIN_S = 30.0


def start_module(
    module: str, *arguments: str, pass_fds: Sequence[int] = (), **options: Any
) -> "tuple[subprocess.Popen[bytes], Pipe]":
    """Run `python -m module`, which gets its end from `pipe_to_parent`. `options` are Popen's."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno(), *pass_fds],
            **options,
        )
    return process, Pipe(ours)


def pipe_to_parent() -> Pipe:
    """In a process that `start_module` started."""
    return Pipe.inherit(int(sys.argv[-1]))


class Child:
    """A fork that runs `work` with its end of the pipe, takes the sockets over, and dies with its parent."""

    def __init__(
        self, role: str, work: Callable[[Pipe], None], sockets: Iterable[socket.socket] = ()
    ) -> None:
        self._role = role
        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(_ANSWER_WITHIN_S)
        self._pipe = Pipe(self.socket)
        handed = [*sockets, theirs]

        def run() -> None:
            gc.disable()
            os.setsid()  # where sessions are scheduled as groups, it no longer shares one with the routers
            system.wake_on_time()
            theirs.send(b"!")
            work(Pipe(theirs))

        self.pid = system.fork(f"rb-{role}", run, keep=[sock.fileno() for sock in handed])
        for sock in handed:
            sock.close()
        self.socket.recv(1)  # from here on its priority is the lab's to set

    def ask(self, question: object = None) -> Any:
        try:
            self._pipe.send(question)
            return self._pipe.receive()
        except (OSError, EOFError):
            raise LabError(f"the lab's {self._role} died or stopped answering") from None

    def close(self) -> None:
        os.kill(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)
        self._pipe.close()
