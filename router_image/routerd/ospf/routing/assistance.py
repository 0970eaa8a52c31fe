"""The routes that this router keeps ready for other routers' U-turns and directed tunnels."""

from collections.abc import Callable, Iterable

from routerd.core.address import Prefix
from routerd.core.fib import Fib
from routerd.core.messages import NextHop, Selector
from routerd.ospf.routing.hops import FirstHop
from routerd.ospf.routing.remote import release_to

Routes = dict[tuple[int, Prefix], NextHop]  # by the selector's value, and the prefix


class Assistance:
    def __init__(self, fib: Fib, everywhere: Prefix) -> None:
        self._fib = fib
        self._everywhere = everywhere
        self._turns: Routes = {}
        self._releases: Routes = {}

    def set_turns(self, turns: Routes) -> None:
        for interface, prefix in self._turns | turns:
            hop = turns.get((interface, prefix))
            self._fib.table(Selector("interface", interface)).set(prefix, [hop] if hop else [])
        self._turns = turns

    def keep_turns(self, is_valid: Callable[[int, Prefix, NextHop], bool]) -> None:
        """Until they are computed again: the neighbour may rely on them through its local delay."""
        self.set_turns({key: hop for key, hop in self._turns.items() if is_valid(*key, hop)})

    def set_neighbors(self, first_hops: Iterable[FirstHop]) -> None:
        dearest_first = sorted(first_hops, key=lambda first: (first.cost, first.hop), reverse=True)
        releases = {(release_to(first.router), self._everywhere): first.hop for first in dearest_first}
        for release, prefix in self._releases | releases:
            if release:
                hop = releases.get((release, prefix))
                self._fib.table(Selector("tunnel", release)).set(prefix, [hop] if hop else [])
        self._releases = releases
