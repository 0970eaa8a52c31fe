"""What all the drivers share."""

import dataclasses
import os
import re
import select
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from routerd.core.config import RouterConfig

CLOCK_LIBRARY = "/proc/self/fd/1001"  # what LD_PRELOAD says while a lab is on the virtual clock

_LAST_WORDS = 400
_SEARCHED_FOR_A_CAUSE = 1 << 16
_CAUSE = re.compile(
    r"unrecognized option|invalid option|error while loading|assertion|received signal|<FATAL>|<BUG>|"
    r"syntax error|couldn't parse|privs_init",
    re.IGNORECASE,
)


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


def clock_environment() -> dict[str, str]:
    """What a daemon that gets none of the lab's environment needs in order to keep the lab's time."""
    return {"LD_PRELOAD": CLOCK_LIBRARY} if os.environ.get("LD_PRELOAD") == CLOCK_LIBRARY else {}


def end_of_log(path: Path) -> str:
    """Its last lines, as one."""
    try:
        with path.open("rb") as log:
            log.seek(max(path.stat().st_size - _LAST_WORDS, 0))
            lines = log.read().decode(errors="replace").splitlines()
    except OSError:
        return ""
    return " | ".join(line.strip() for line in lines[-3:] if line.strip())


def why_it_ended(
    program: str, status: int, log: Path, since: int, is_its_own: Callable[[str], bool] = lambda _: True
) -> str:
    """How it ended, and the first line that names a cause, or else its last. `since` is where it began in a
    log that it may share. The cause is often followed by a page of usage, or by a backtrace."""
    lines: list[str] = []
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(log.stat().st_size - _SEARCHED_FOR_A_CAUSE, since))
        lines = [line.strip() for line in file.read().decode(errors="replace").splitlines()]
    lines = [line for line in lines if line and is_its_own(line)]
    quoted = [line for line in lines if _CAUSE.search(line)][:1] or lines[-2:]
    how = f"exited with {status}" if status >= 0 else f"got signal {-status} ({signal.strsignal(-status)})"
    return f"{program} {how}" + (f": {' | '.join(quoted)[:_LAST_WORDS]}" if quoted else "")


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
