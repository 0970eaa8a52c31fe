"""What a kernel backend supplies: the places in which routers and stations live, as a `Hosting`."""

import os
import subprocess
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from routebench.errors import PrerequisiteError
from routebench.kernel.sys import system
from routebench.model.plan import Plan, RouterPlan
from routebench.routers.base import Host
from routerd.linux.sys import libc


class Lacking(PrerequisiteError):
    """What a backend lacks, apart from the command that mends it, as `doctor` prints them."""

    def __init__(self, trouble: str, fix: str) -> None:
        super().__init__(trouble, fix)
        self.trouble, self.fix = trouble, fix

    def __str__(self) -> str:
        return f"{self.trouble}. To mend it: {self.fix}"


def require_extra(name: str) -> None:
    if not find_spec(name):
        raise Lacking(f"the {name} extra is not installed", f"pip install 'routebench[{name}]'")


class Hosts(Protocol):
    versions: dict[str, str]
    mechanisms: dict[str, Any]

    def router(self, router: RouterPlan) -> Host:
        """A new host whose network namespace holds only `lo`."""

    def station(self, router: RouterPlan) -> Host:
        """The same, for the station behind the router."""

    def close(self) -> None: ...


class Hosting(NamedTuple):
    """What a backend hands to the kernel lab. It is pickled, so `open_hosts` must have a name to import."""

    open_hosts: Callable[[Plan, Path], Hosts]  # called in the lab's process
    # False if the lab must see processes outside it. The backend must then make its hosts end with the lab.
    own_pids: bool = True


class NamespaceHost:
    """A bare network namespace. Its processes end with the lab's pid namespace, if it has one."""

    isolated = False

    def __init__(self, netns_fd: int, own_pids: bool = True) -> None:
        self.netns_fd = netns_fd
        self._own_pids = own_pids

    def spawn(
        self, argv: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        """`env` adds to the lab's own environment."""
        with log.open("ab") as output, system.inside(self.netns_fd):
            return subprocess.Popen(
                argv,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, **(env or {})},
                preexec_fn=None if self._own_pids else libc.die_with_parent,
            )
