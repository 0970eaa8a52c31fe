"""From where packets reach one destination along every branch, kept up to date one change at a time.

It knows only numbered places, and where each sends a packet next. A place is a node. Routes by incoming
interface and tunnels would make more places of one node, and each type of service another `Paths`.

Why it is exact: a place delivers if all its next places do, and has a greater depth than they have. Depths
fall along every branch, so none loops. A change that keeps this true costs nothing more. Any other takes the
depth from each place that leads there, and gives it back to those that still deliver.
"""

from collections.abc import Iterable, Sequence
from sys import maxsize

NOWHERE = -1
ARRIVED: tuple[int, ...] = ()
NO_ROUTE = (NOWHERE,)

_LOST = maxsize


class Paths:
    __slots__ = ("_depth", "_neighbors", "delivering", "loop", "onward")

    def __init__(self, neighbors: Sequence[Sequence[int]]) -> None:
        """`neighbors` has, for each place, all those that could send to it."""
        self._neighbors = neighbors
        self._depth = [_LOST] * (len(neighbors) + 1)  # the last is that of NOWHERE
        self.onward: list[tuple[int, ...]] = [NO_ROUTE] * len(neighbors)
        self.delivering = 0  # a bit for each place
        self.loop: list[int] = []  # one of the loops, if there is any

    def lead(self, place: int, onward: tuple[int, ...]) -> None:
        if self.onward[place] == onward:
            return
        self.onward[place] = onward
        depth = self._depth
        if depth[place] != _LOST:
            if all(depth[far] < depth[place] for far in onward):
                return
            self._lose(place)
        self._regain(place)
        if place in self.loop:
            self.loop = self.find_loop(range(len(self.onward)))
        elif not self.loop and depth[place] == _LOST and onward != NO_ROUTE and self._senders(place):
            self.loop = self.find_loop([place])

    def _senders(self, place: int) -> list[int]:
        onward = self.onward
        return [near for near in self._neighbors[place] if place in onward[near]]

    def _lose(self, first: int) -> None:
        waiting = [first]
        for place in waiting:
            if self._depth[place] != _LOST:
                self._depth[place] = _LOST
                self.delivering ^= 1 << place
                waiting += self._senders(place)

    def _regain(self, first: int) -> None:
        depth, waiting = self._depth, [first]
        for place in waiting:
            if depth[place] == _LOST:
                deepest = max(map(depth.__getitem__, self.onward[place]), default=0)
                if deepest != _LOST:
                    depth[place] = deepest + 1
                    self.delivering |= 1 << place
                    waiting += self._senders(place)

    def find_loop(self, starts: Iterable[int]) -> list[int]:
        """The places of a loop that a packet from one of `starts` can enter."""
        walk = self._walk_into_loop(starts)
        return walk[walk.index(walk[-1]) : -1] if walk else []

    def _walk_into_loop(self, starts: Iterable[int]) -> list[int]:
        path: dict[int, None] = {}
        done = {NOWHERE}
        branches = [iter(starts)]
        while branches:
            place = next(branches[-1], None)
            if place is None:
                branches.pop()
                if path:
                    done.add(path.popitem()[0])
            elif place in path:
                return [*path, place]
            elif place not in done and self._depth[place] == _LOST:
                path[place] = None
                branches.append(iter(self.onward[place]))
        return []

    def broken_path(self, source: int) -> list[int]:
        """One branch that fails: up to the place that comes twice, or to the last that holds the packet."""
        if self._depth[source] != _LOST:
            return []
        if self.loop and (walk := self._walk_into_loop([source])):
            return walk
        path = [source]
        while NOWHERE not in (onward := self.onward[path[-1]]):
            path.append(next(far for far in onward if self._depth[far] == _LOST))
        return path
