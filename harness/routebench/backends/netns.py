"""The default backend: each router and station is an anonymous network namespace."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from routebench import kernel
from routebench.kernel.hosts import Hosting, NamespaceHost
from routebench.kernel.require import require
from routebench.kernel.sys import system
from routebench.model.plan import Plan, RouterPlan
from routebench.record.outcome import Outcome

__all__ = ["HOSTING", "execute", "require"]


class Namespaces:
    def __init__(self) -> None:
        self.versions: dict[str, str] = {}
        self.mechanisms: dict[str, Any] = {"hosts": "anonymous network namespaces"}

    def router(self, router: RouterPlan) -> NamespaceHost:
        return NamespaceHost(system.new_netns())

    station = router

    def close(self) -> None:
        """They go with the lab's process."""


def open_hosts(plan: Plan, folder: Path) -> Namespaces:
    return Namespaces()


HOSTING = Hosting(open_hosts)


def execute(plan: Plan, folder: Path, progress: Callable[[float], None]) -> Outcome:
    return kernel.execute(plan, folder, HOSTING, progress)
