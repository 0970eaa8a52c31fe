"""Repairs: found in quiet moments, and put to use when a next hop fails."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from routerd.core.address import Prefix, address_size
from routerd.core.engine import Context, Row
from routerd.core.messages import NextHop
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.assistance import Assistance
from routerd.ospf.routing.search import Hops, Protection, Search
from routerd.ospf.routing.settings import Settings
from routerd.ospf.routing.table import Table

_BETWEEN_SLICES = 0.001


class Alternates:
    def __init__(self, context: Context, settings: Settings, table: Table, areas: list[Area]) -> None:
        self.coverage: list[Row] = []
        self._context = context
        self._settings = settings
        self._table = table
        self._areas = areas
        self._assistance = Assistance(context.fib, Prefix(bytes(address_size(context.config.family)), 0))
        self._timer = context.clock.timer(self._work_a_slice)
        self._work: Iterator[None] = iter(())
        self._protected: dict[Protection, list[Prefix]] = {}
        self._outdated: set[Prefix] = set()
        self._failed: set[NextHop] = set()

    def __iter__(self) -> Iterator[tuple[Prefix, Protection]]:
        for protection, prefixes in self._protected.items():
            yield from ((prefix, protection) for prefix in prefixes if prefix not in self._outdated)

    def pause(self) -> None:
        """The graph no longer matches the table. What was found before still matches the routes in use."""
        self._timer.stop()

    def routes_computed(self, topology_changed: bool, changed: Iterable[Prefix]) -> None:
        if topology_changed:
            self._protected, self.coverage = {}, []
            self._outdated.clear()
        elif self._protected:
            self._outdated.update(changed)
        self._failed.clear()
        self._work = self._find()
        self._timer.start(self._settings.lfa_delay)
        own = {first.hop: first.router for area in self._areas for first in area.first_hops}
        self._assistance.keep_turns(partial(self._still_comes_from_next_hop, own))
        if self._settings.method == "tunnel":
            self._assistance.set_neighbors(first for area in self._areas for first in area.first_hops)

    def _still_comes_from_next_hop(
        self, own: dict[NextHop, int], interface: int, prefix: Prefix, hop: NextHop
    ) -> bool:
        route = self._table.route(prefix)
        next_routers = {own.get(each) for each in self._table.next_hops(route)} if route else set()
        return hop in own and any(each.interface == interface and own[each] in next_routers for each in own)

    def repair(self, has_failed: Callable[[NextHop], bool]) -> Iterator[tuple[Prefix, Hops]]:
        """What to forward by until the next computation: the other equal-cost paths, or an alternate."""
        for (primaries, alternates, *_), prefixes in self._protected.items():
            self._failed.update(filter(has_failed, primaries + alternates))
            after = self._in_use(primaries, alternates)
            if after and after != primaries:
                yield from ((prefix, after) for prefix in prefixes if prefix not in self._outdated)

    def _in_use(self, primaries: Hops, alternates: Hops) -> Hops:
        alive = tuple(hop for hop in primaries if hop not in self._failed)
        return alive or tuple(hop for hop in alternates if hop not in self._failed)[:1]

    def _work_a_slice(self) -> None:
        for _ in self._work:
            self._timer.start(_BETWEEN_SLICES)
            break

    def _find(self) -> Iterator[None]:
        search = Search(self._table, self._areas, self._settings.method)
        yield from search.run()
        self._protected = search.protected
        self._outdated.clear()
        self._assistance.set_turns(search.turns)
        if (coverage := search.coverage.rows(self._context.interfaces)) != self.coverage:
            self.coverage = coverage
            self._context.note("protection", links=coverage)
