"""A daemon on its own: configured by a file, steered by signals, and logging to standard error."""

import json
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any

from routerd.core.config import RouterConfig
from routerd.core.errors import StartError
from routerd.linux.control import ControlServer, open_control_socket
from routerd.linux.daemon import Daemon
from routerd.linux.supervised import relax_collector

_SAVED_STATE = "ROUTERD_SAVED_STATE"  # from one process to the next, across a restart
_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_ROUTINE_NOTES = frozenset({"heard", "spf", "computed", "installed", "late", "bfd_late"})
_CAP_NET_ADMIN, _CAP_NET_RAW = 1 << 12, 1 << 13


class _Log:
    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._lines: list[str] = []

    def note(self, now: float, name: str, fields: dict[str, Any]) -> None:
        if self._verbose or name not in _ROUTINE_NOTES:
            moment = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now)) + f".{int(now % 1 * 1e6):06d}Z"
            details = "".join(f" {key}={json.dumps(value)}" for key, value in fields.items())
            self._lines.append(f"{moment} {name}{details}\n")

    def flush(self) -> None:
        if self._lines:
            with suppress(OSError):  # a full disk or a closed pipe must not stop the routing
                os.write(2, "".join(self._lines).encode())
            self._lines.clear()


def _require_privileges() -> None:
    with open("/proc/self/status", "rb") as status:
        held = next(int(line.split()[1], 16) for line in status if line.startswith(b"CapEff:"))
    if ~held & (_CAP_NET_ADMIN | _CAP_NET_RAW):
        raise StartError("it needs CAP_NET_ADMIN and CAP_NET_RAW; run it as root, or inside `unshare -Urn`")


class Standalone:
    def __init__(self, load: Callable[[], RouterConfig], socket_path: str, verbose: bool) -> None:
        config = load()
        _require_privileges()
        self._load = load
        self._socket_path = socket_path
        self._log = _Log(verbose)
        self._restarting = False
        self._ending = False
        self._signals, self._wakeup = socket.socketpair(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        signal.set_wakeup_fd(self._wakeup.fileno())
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        listener = open_control_socket(socket_path)
        try:
            self._daemon = Daemon(config, Random(), self._log)
        except StartError:
            self._remove_socket()
            raise
        ControlServer(self._daemon, listener)
        self._daemon.watch(self._signals.fileno(), self._obey_signals)

    def _remove_socket(self) -> None:
        if not self._socket_path.startswith("@"):
            with suppress(FileNotFoundError):
                os.unlink(self._socket_path)

    def _obey_signals(self) -> None:
        for number in self._signals.recv(64):
            if number != signal.SIGHUP:
                self._ending = True
                self._daemon.stop()
                continue
            try:
                self._load()
            except StartError as error:
                self._log.note(time.time(), "restart_refused", {"reason": str(error)})
            else:
                self._restarting = True
                self._daemon.stop(restart=True)

    def run(self) -> int:
        relax_collector()
        for name in self._daemon.kernel.links.missing():
            self._log.note(time.time(), "waiting", {"interface": name, "reason": "no such interface yet"})
        saved = json.loads(os.environ.pop(_SAVED_STATE, "null"))
        try:
            self._daemon.release(time.monotonic() - time.time(), saved)
            self._log.note(time.time(), "started", {"protocol": self._daemon.router.config.protocol})
            saved = self._daemon.run()
            self._log.note(time.time(), "stopped", {})
        finally:
            self._log.flush()
            self._remove_socket()
        if self._restarting and not self._ending:
            signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # until the next process can obey them
            os.execve(sys.executable, sys.orig_argv, os.environ | {_SAVED_STATE: json.dumps(saved)})
        self._daemon.kernel.withdraw_all()  # those of a restart that was told to stop instead
        return int(self._daemon.failed)
