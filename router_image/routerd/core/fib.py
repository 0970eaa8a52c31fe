"""The forwarding table that the engine wants, and the changes that bring the kernel's to it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from routerd.core.address import Prefix
from routerd.core.messages import NextHop, RouteChange, SelectedRoutes, Selector


@dataclass(frozen=True)
class Settings:
    update: Literal["incremental", "rewrite"] = "incremental"  # rewrite: any change writes every route again
    loopbacks_first: bool = False


PROFILES: dict[str, dict[str, Any]] = {"subsecond": {"loopbacks_first": True}}


class Fib:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.installed: dict[Prefix, tuple[NextHop, ...]] = {}
        self.pending: dict[Prefix, tuple[NextHop, ...]] = {}
        self._inherited: dict[Prefix, None] = {}
        self.selected: dict[Selector, Fib] = {}

    def table(self, selector: Selector) -> "Fib":
        """A table beside this one. It is not inherited over a restart."""
        if selector not in self.selected:
            self.selected[selector] = Fib(self._settings)
        return self.selected[selector]

    def take_selected(self) -> list[SelectedRoutes]:
        return [
            SelectedRoutes(selector, changes)
            for selector, table in self.selected.items()
            if table.pending and (changes := table.take_changes())
        ]

    def set(self, prefix: Prefix, next_hops: Iterable[NextHop]) -> None:
        """No next hop withdraws the route. Setting what is already installed costs the kernel nothing."""
        hops = tuple(next_hops)
        self.set_sorted(prefix, tuple(sorted(set(hops))) if len(hops) > 1 else hops)

    def set_sorted(self, prefix: Prefix, next_hops: tuple[NextHop, ...]) -> None:
        """For next hops that are distinct and in order."""
        self.pending[prefix] = next_hops
        if self._inherited:
            self._inherited.pop(prefix, None)

    def inherit(self, routes: Iterable[RouteChange]) -> None:
        """Adopt the routes that an earlier process left in the kernel."""
        self.installed.update(routes)
        self._inherited = dict.fromkeys(self.installed)

    def withdraw_inherited(self) -> None:
        """Withdraw the inherited routes that were not set again."""
        for prefix in list(self._inherited):
            self.set(prefix, ())

    def withdraw_all(self) -> None:
        self.pending = dict.fromkeys(self.installed, ())
        for table in self.selected.values():
            table.withdraw_all()

    def take_changes(self) -> list[RouteChange]:
        installed = self.installed
        changed = {prefix: hops for prefix, hops in self.pending.items() if installed.get(prefix, ()) != hops}
        self.pending = {}
        for prefix, hops in changed.items():
            if hops:
                installed[prefix] = hops
            else:
                del installed[prefix]
        if changed and self._settings.update == "rewrite":
            changed = installed | changed
        changes = list(map(RouteChange._make, changed.items()))
        if self._settings.loopbacks_first:
            changes.sort(key=lambda change: not change.prefix.is_host)
        return changes
