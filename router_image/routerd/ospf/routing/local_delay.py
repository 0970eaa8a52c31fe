"""RFC 8333: when just one of its own links fails, a router keeps its repairs while the others converge."""

from collections.abc import Callable, Iterable

from routerd.core.address import Prefix
from routerd.core.timers import Clock
from routerd.ospf.routing.hops import FirstHop


class LocalDelay:
    def __init__(
        self, clock: Clock, delay: float, root: int, install: Callable[[list[Prefix]], None]
    ) -> None:
        self._delay = delay
        self._root = root
        self._install = install
        self._timer = clock.timer(self._expire)
        self._kept: dict[Prefix, None] = {}
        # Since the last computation, or since the one that began the delay.
        self._lost: set[FirstHop] = set()
        self._reported: set[frozenset[int]] = set()  # the two vertices of each link that an LSA changed
        self._gained = False
        self._repaired: set[Prefix] = set()

    def hops_lost(self, lost: Iterable[FirstHop], repaired: Iterable[Prefix]) -> None:
        self._lost.update(lost)
        self._repaired.update(repaired)

    def neighbor_gained(self) -> None:
        self._gained = True

    def links_reported(self, reporter: int, targets: Iterable[int]) -> None:
        self._reported.update(frozenset((reporter, target)) for target in targets)

    def _is_one_own_link(self) -> bool:
        """5.3: whatever the order in which its ends have told of it."""
        if self._gained or len({first.hop.interface for first in self._lost}) != 1:
            return False
        first = next(iter(self._lost))
        if first.network is not None:
            return all(first.network in ends for ends in self._reported)
        return self._reported <= {frozenset((self._root, first.router))}

    def to_install_now(
        self, changed: Iterable[Prefix], is_routed: Callable[[Prefix], object]
    ) -> list[Prefix]:
        """After a computation. A route that has no repair gains nothing by waiting."""
        now = list(changed)
        if not self._is_one_own_link():  # 5.4: any other change ends the delay
            return [*now, *self.stop()]
        if self._kept:
            for prefix in now:
                self._kept.pop(prefix, None)
        else:
            self._kept = {prefix: None for prefix in now if prefix in self._repaired and is_routed(prefix)}
            self._timer.start(self._delay)
        if not self._kept:
            self.stop()
        return [prefix for prefix in now if prefix not in self._kept]

    def stop(self) -> list[Prefix]:
        """Returns the routes that were kept."""
        kept = list(self._kept)
        self._timer.stop()
        self._gained = False
        for gathered in (self._kept, self._lost, self._reported, self._repaired):
            gathered.clear()
        return kept

    def _expire(self) -> None:
        kept, self._kept = list(self._kept), {}
        self.stop()
        self._install(kept)
