"""What was lost over a span of time: outage, loops, and the pairs of routers behind them."""

from collections import defaultdict
from collections.abc import Iterable

from routebench.analysis.forwarding import Forwarding


class Losses:
    """It is told of each judgement, and of the time between them."""

    def __init__(self, forwarding: Forwarding, once_settled: bool) -> None:
        """With `once_settled`, a router's own start-up is no loss."""
        self._forwarding = forwarding
        self._once_settled = once_settled
        # By owner of a destination, a set of sources.
        self._lost: defaultdict[str, int] = defaultdict(int)
        self._hit: defaultdict[str, int] = defaultdict(int)
        self._cut_off: defaultdict[int, int] = defaultdict(int)
        self._unseen = set(forwarding.destinations.owned_by)
        self._pairs_lost = 0
        self._outage = False
        self.outage_count = 0
        self.outage_s = self.loop_s = self.lost_pair_s = 0.0

    def observe(self, owners: Iterable[str]) -> None:
        self._unseen.update(owners)

    def elapse(self, seconds: float) -> None:
        forwarding = self._forwarding
        outage = forwarding.outage_once_settled if self._once_settled else forwarding.verdict().outage
        self.outage_count += outage and not self._outage
        self._outage = outage
        self.loop_s += seconds * forwarding.loops
        if not outage:
            return
        for owner in self._unseen:
            self._count(owner, forwarding.losers(owner, self._once_settled))
        self._unseen.clear()
        self.outage_s += seconds
        self.lost_pair_s += seconds * self._pairs_lost

    def _count(self, owner: str, lost: int) -> None:
        self._pairs_lost += lost.bit_count() - self._lost[owner].bit_count()
        self._lost[owner] = lost
        self._hit[owner] |= lost

    def add_cut_off(self, cut_off: list[int]) -> None:
        for node, others in enumerate(cut_off):
            self._cut_off[node] |= others

    @property
    def pairs_hit(self) -> int:
        return sum(sources.bit_count() for sources in self._hit.values())

    @property
    def pairs_cut_off(self) -> int:
        return sum(others.bit_count() for others in self._cut_off.values())
