"""What all the drivers share."""

import dataclasses
import os
import select
import signal
from contextlib import suppress
from pathlib import Path

from routerd.core.config import RouterConfig

_LAST_WORDS = 400


class ProcessHandle:
    """A process that need not be our child. Unlike its number, this never comes to mean another."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._fd: int | None = None
        with suppress(ProcessLookupError):
            self._fd = os.pidfd_open(pid)

    def wait(self, timeout: float) -> bool:
        """Whether it has ended."""
        if self._fd is not None:
            poller = select.poll()
            poller.register(self._fd, select.POLLIN)
            if poller.poll(timeout * 1000):
                self.close()
        return self._fd is None

    def is_alive(self) -> bool:
        return not self.wait(0)

    def send_signal(self, number: signal.Signals) -> None:
        if self._fd is not None:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(self._fd, number)

    def close(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None


def end_of_log(path: Path) -> str:
    """Its last lines, as one."""
    try:
        with path.open("rb") as log:
            log.seek(max(path.stat().st_size - _LAST_WORDS, 0))
            lines = log.read().decode(errors="replace").splitlines()
    except OSError:
        return ""
    return " | ".join(line.strip() for line in lines[-3:] if line.strip())


def with_cost(config: RouterConfig, interface: str, cost: int) -> RouterConfig:
    interfaces = tuple(
        dataclasses.replace(each, cost=cost) if each.name == interface else each for each in config.interfaces
    )
    return dataclasses.replace(config, interfaces=interfaces)


def children_of(parent: int) -> list[int]:
    """Not every kernel lists them."""
    children = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError):  # it has just ended
            if int(Path("/proc", pid, "stat").read_bytes().rpartition(b")")[2].split()[1]) == parent:
                children.append(int(pid))
    return children
