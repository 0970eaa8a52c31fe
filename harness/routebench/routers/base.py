"""How a kernel backend drives whatever routes in a node.

An implementation's driver is a module with `require(plan)`, which raises `PrerequisiteError` or `InputError`
before anything is built, and `open_fleet(plan, folder) -> Fleet`.
"""

import subprocess
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast, runtime_checkable

from routebench.model.implementations import IMPLEMENTATIONS
from routebench.model.own.node import OWN
from routebench.model.plan import ImplName, Plan, RouterPlan


class Host(Protocol):
    """Where one router lives. Its interfaces and addresses are there before a daemon is loaded."""

    netns_fd: int
    isolated: bool  # a container: its daemon must be started by `spawn`, not forked into `netns_fd`

    def spawn(
        self, argv: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        """Start a process in this host. It dies with the lab."""


class Daemon(Protocol):
    """One router's software, through all its restarts. Only `load`, `show` and `answers` wait."""

    def load(self) -> None:
        """Start the process and hold its protocol. Called again after each `stop` or `kill`, ahead of
        the next `release` where there is time."""

    def is_loaded(self) -> bool:
        """Polled after `load`."""

    def release(self, epoch: float) -> None:
        """Let the protocol run. Scenario time is `(time.monotonic() - epoch) * plan.speedup`."""

    def stop(self, restart: bool = False) -> None:
        """Ask for a clean stop. With `restart`, a graceful one where the settings ask for it."""

    def kill(self) -> None:
        """End it at once, with no goodbye."""

    def is_alive(self) -> bool:
        """Whether it still runs. False unasked makes the run `failed`; false after `stop` ends the stop."""

    def pids(self) -> list[int]:
        """For CPU time and PSS, as this process sees them."""

    def set_cost(self, interface: str, cost: int) -> None:
        """Holds over restarts."""

    def set_externals(self, announced: bool) -> None:
        """Announce or withdraw all its externals. Holds over restarts."""

    def take_notes(self) -> list[tuple[float, str, dict[str, Any]]]:
        """Notes since the last call, as (scenario time, name, fields). `late` (`by`, in real seconds) tells
        of a timer that fired late, `bfd_late` the same of BFD's sender, and `fault` (`reason`) of anything
        that spoils the run."""

    def show(self, topic: str) -> list[dict[str, Any]]: ...

    def answers(self) -> bool:
        """Whether each of its processes replies to a question. `take_notes` then has all that they know."""

    def last_words(self) -> str:
        """The end of its log, for the reason of a failed run."""


@runtime_checkable
class PeriodicDaemon(Protocol):
    """A daemon whose timers can be reached. Only its routers have `RouterPlan.new_periods`."""

    def restart_periods(self) -> None:
        """Send the next hellos or regular updates now, and count their periods from here."""


class Fleet(Protocol):
    """One implementation's daemons in one lab."""

    versions: dict[str, str]
    mechanisms: dict[str, Any]  # among them, each setting that it could not honour
    warnings: list[str]  # for the run's result

    def daemon(self, router: RouterPlan, host: Host) -> Daemon: ...

    def close(self) -> None: ...


class Driver(Protocol):
    def require(self, plan: Plan) -> None: ...

    def open_fleet(self, plan: Plan, folder: Path) -> Fleet: ...


def load_driver(name: ImplName) -> Driver:
    """Any name that the table lacks is a described daemon's."""
    known = IMPLEMENTATIONS.get(name)
    if name == OWN:
        return cast(Driver, import_module("routebench.routers.own"))
    return cast(Driver, import_module(known.driver if known else "routebench.routers.command"))
