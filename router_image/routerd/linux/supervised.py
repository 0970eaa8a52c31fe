"""A daemon that a supervisor holds, releases and listens to, over one socket. It ends with that socket.

To the daemon: first {config, seed, speedup}; then {release, saved}, {stop}, {interface, cost}, {externals},
{restart_periods} or {show}.
From it: {loaded, forked}, {notes}, {rows} or {error} for each `show`, and {saved} as its last word.
"""

import gc
import os
import socket
import sys
from random import Random
from typing import Any

from routerd.core.config import RouterConfig
from routerd.core.errors import StartError
from routerd.core.settings import read
from routerd.linux.control import READ_AND_WRITE, ControlServer, answer, open_control_socket
from routerd.linux.daemon import Daemon
from routerd.linux.sys.control_client import DEFAULT_SOCKET
from routerd.linux.sys.lines import Lines, Message

_BACKLOG_LIMIT = 1 << 24
_PATIENCE = 60.0


def relax_collector() -> None:
    """Make garbage collection rare: what is loaded stays for good, and a pause in the middle of a
    convergence would be measured as part of it."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 50)


class _Supervised:
    def __init__(self, supervisor: Lines, setup: Message) -> None:
        self._supervisor = supervisor
        self._notes: list[tuple[float, str, dict[str, Any]]] = []
        self._overflowed = False
        config = read(RouterConfig, setup.pop("config"))
        self._daemon = Daemon(config, Random(setup["seed"]), self, setup["speedup"])
        ControlServer(self._daemon, open_control_socket(DEFAULT_SOCKET))
        self._daemon.poller.watch(supervisor.socket.fileno(), self._listen, READ_AND_WRITE)

    def note(self, now: float, name: str, fields: dict[str, Any]) -> None:
        self._notes.append((now, name, fields))

    def flush(self) -> None:
        if not self._notes:
            return
        notes, self._notes = self._notes, []
        if len(self._supervisor.unsent) < _BACKLOG_LIMIT:
            self._supervisor.send({"notes": notes})
        elif not self._overflowed:
            self._overflowed = True
            reason = "its notes were not read in time, and some are lost"
            self._supervisor.send({"notes": [(notes[0][0], "fault", {"reason": reason})]})

    def _listen(self) -> None:
        self._supervisor.flush()
        for order in self._supervisor.receive():
            self._obey(order)
        if self._supervisor.ended:
            os._exit(1)

    def _obey(self, order: Message) -> None:
        daemon = self._daemon
        if "release" in order:
            daemon.release(order["release"], order["saved"])
        elif "stop" in order:
            daemon.stop(restart=order["stop"] == "restart")
        elif "cost" in order:
            daemon.kernel.set_cost(order["interface"], order["cost"])
        elif "externals" in order:
            daemon.set_externals(order["externals"])
        elif "restart_periods" in order:
            daemon.router.restart_periods(daemon.now())
        else:
            self._supervisor.send(answer(daemon, order["show"]))

    def run(self) -> None:
        self._supervisor.send({"loaded": os.getpid(), "forked": bool(self._daemon.offloaded)})
        try:
            saved = self._daemon.run()
        finally:
            self.flush()
        self._supervisor.send({"saved": saved})
        self._supervisor.drain(_PATIENCE)


def serve(sock: socket.socket) -> int:
    """The supervisor sends nothing but the first message until it has heard `loaded`."""
    supervisor = Lines(sock)
    first = supervisor.wait(_PATIENCE)
    if not first:
        return 1
    try:
        supervised = _Supervised(supervisor, first[0])
    except StartError as error:
        print(f"routerd: {error}", file=sys.stderr)
        return 2
    supervised.run()
    return 0
