"""Charges each loss to the event under which it began, and notices where that may be the wrong one."""

from collections.abc import Iterable
from functools import reduce
from math import inf
from operator import or_

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.pairs import Losses


class Share(Losses):
    """The losses of one moment's events, of a start, or of a time that nobody owns."""

    def __init__(self, forwarding: Forwarding) -> None:
        super().__init__(forwarding, once_settled=False)
        self.lost: dict[int, int] = {}  # by destination, the sources
        self.beside: list[Share] = []  # the others whose losses went on in its time, or in whose its own did
        self.in_doubt_from = inf  # when harm came that an unfinished earlier event could have done

    def hold(self, destination: int, sources: int) -> None:
        if sources:
            self.lost[destination] = sources
        else:
            self.lost.pop(destination, None)
        if (owner := self._forwarding.destinations.all[destination].owner) is not None:
            self._unseen.add(owner)

    def charge(self, seconds: float) -> None:
        for owner in self._unseen:
            owned = self._forwarding.destinations.owned_by[owner]
            self._count(owner, reduce(or_, (self.lost.get(each, 0) for each in owned), 0))
        self._unseen.clear()
        self.outage_s += seconds * bool(self.lost)
        self.lost_pair_s += seconds * self._pairs_lost


class Overlap:
    def __init__(self, forwarding: Forwarding, carries_over: bool) -> None:
        self._forwarding, self._carries_over = forwarding, carries_over
        self._current = Share(forwarding)
        self._earlier: list[Share] = []  # those whose losses go on
        self._unseen = set(range(len(forwarding.destinations.all)))
        self._looped = self._harmed = False  # just before now; the second by the current share's own
        self._loop_is_older = False

    def observe(self, destinations: Iterable[int]) -> None:
        self._unseen.update(destinations)

    def hand_over(self, share: Share) -> None:
        if self._carries_over and self._current.lost:
            self._earlier.append(self._current)
        else:
            self._unseen.update(self._current.lost)
        self._current, self._harmed, self._loop_is_older = share, False, self._looped

    def elapse(self, start: float, end: float, is_first_effect: bool) -> None:
        """`is_first_effect`: no router has answered the current event yet, so any new harm is its own."""
        current, mended = self._current, False
        for destination in self._unseen:
            sources = self._forwarding.losers_of(destination)
            for share in self._earlier:
                held = share.lost.get(destination, 0)
                if held & ~sources:
                    share.hold(destination, held & sources)
                    mended = True
                sources &= ~held
            if sources != current.lost.get(destination, 0):
                current.hold(destination, sources)
        self._unseen.clear()
        self._earlier = [share for share in self._earlier if share.lost]
        self._looped = self._forwarding.loops
        self._loop_is_older &= self._looped
        harmed = self._looped or bool(current.lost)
        # Harm is plainly its own if it began with the event, and ended before any older loss did.
        mixed = (self._harmed and mended) or (harmed and not self._harmed)
        if self._loop_is_older or (mixed and not is_first_effect):
            current.in_doubt_from = min(current.in_doubt_from, start)
        self._harmed = harmed
        current.loop_s += (end - start) * self._looped
        current.charge(end - start)
        for share in self._earlier:
            share.charge(end - start)
            if share not in current.beside:
                current.beside.append(share)
                share.beside.append(current)
