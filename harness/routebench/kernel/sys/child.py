"""A process that works for the lab, and answers its questions."""

import gc
import os
import signal
import socket
from collections.abc import Callable, Iterable
from typing import Any

from routebench.errors import LabError
from routebench.kernel.sys import system
from routebench.kernel.sys.pipe import Pipe

_ANSWER_WITHIN_S = 30.0


class Child:
    """Takes the sockets over. `work` gets the other end of the pipe."""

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
