"""Each path's share of the traffic to one target, and how it moves: the draft's next hop structure (4).

Why it does not oscillate: a step grows slowly while traffic moves one way, and is halved when it turns back.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile

from routerd.core.messages import MOST_WEIGHT, NextHop, weighted
from routerd.ospf.multipath.load import Load, Segment
from routerd.ospf.multipath.paths import Path

Loads = Callable[[Segment], Load | None]  # None: nobody reports it

_FIRST_STEP, _LEAST_STEP = 0.01, 0.001  # 4.1
_CAPACITY_COUNTED = 0.1  # C.5
_YOUNG_SAMPLES = 4
_BALANCED = 0.005  # the least difference in load on which B.3 acts
# B.3: adjust when the samples since the last time, the difference in load and the highest load pass any row.
_READJUST = (
    *((4, 0.045, 0.95), (6, 0.03, 0.95), (8, 0.01, 0.97), (16, 0.005, 0.98)),
    *((6, 0.05, 0.90), (8, 0.03, 0.90), (12, 0.01, 0.90), (20, 0.0, 0.0)),
)


@dataclass(slots=True)
class Share:
    part: float  # of the traffic
    step: float = _FIRST_STEP  # of the next move towards this path
    moves: int = 0  # towards it, in a row


def _room(path: Path, loads: Loads) -> float:
    known = filter(None, map(loads, path.segments))
    return min((load.capacity * (_CAPACITY_COUNTED + 1 - load.used) for load in known), default=1.0)


class PathSet:
    def __init__(self) -> None:
        self.shares: dict[Path, Share] = {}
        self._own_segments: dict[Path, tuple[Segment, ...]] = {}
        self._critical: Segment | None = None  # at the last adjustment
        self._age = self._samples_since = 0

    def set_paths(self, paths: Sequence[Path], loads: Loads) -> None:
        """4.2: a lost path's share goes to the others, in proportion, and a new path has to earn one."""
        if self.shares.keys() == set(paths):
            return
        kept = {path: self.shares[path] for path in paths if path in self.shares}
        # Adjacencies form one by one, so the paths of the first moments count as having come together.
        if kept and self._age >= _YOUNG_SAMPLES:
            if not any(share.part for share in kept.values()):
                kept = {path: Share(1.0) for path in kept}
            self.shares = {path: kept.get(path) or Share(0.0) for path in paths}
        else:
            through = Counter(path.hop for path in paths)
            self.shares = {path: Share(_room(path, loads) / through[path.hop]) for path in paths}
            self._critical = None
        total = sum(share.part for share in self.shares.values())
        for share in self.shares.values():
            share.part /= total
        # 3.5: no choice of ours bears on a link that all paths cross, or on what lies beyond it.
        common = set.intersection(*(set(path.segments) for path in paths))
        for_all = paths[0].segments[0] in common  # a LAN of ours, beyond which the paths do part
        self._own_segments = {
            path: tuple(takewhile(lambda each: each not in common, path.segments[for_all:])) for path in paths
        }

    def next_hops(self) -> tuple[NextHop, ...]:
        """A path with no share keeps the least weight, so that giving it one changes no route."""
        parts: dict[NextHop, float] = {}
        for path, share in self.shares.items():
            parts[path.hop] = parts.get(path.hop, 0.0) + share.part
        hops, most = sorted(parts), max(parts.values())
        return weighted(hops, [max(round(parts[hop] / most * MOST_WEIGHT), 1) for hop in hops])

    def busiest(self, path: Path, loads: Loads) -> tuple[float, Segment | None]:
        """The path's most loaded link, after its equivalent load."""
        known = ((load.equivalent, each) for each in self._own_segments[path] if (load := loads(each)))
        return max(known, default=(0.0, None))

    def count_sample(self) -> None:
        self._age += 1
        self._samples_since += 1

    def consider(self, loads: Loads, reflooded: Collection[Segment]) -> bool:
        """B.3. Whether shares have moved."""
        if len({path.hop for path in self.shares}) < 2:
            return False
        busiest = [self.busiest(path, loads) for path in self.shares]
        highest, critical = max(busiest, key=lambda found: found[0])
        difference = highest - min(load for load, _ in busiest)
        due = any(self._samples_since >= a and difference > b and highest > c for a, b, c in _READJUST)
        if critical is None or difference <= _BALANCED or not (due or critical in reflooded):
            return False
        previous, self._critical, self._samples_since = self._critical, critical, 0
        if previous:  # 4.1: nothing moves the first time
            self._move(critical, previous, difference / highest / 2)
        return previous is not None

    def _move(self, critical: Segment, previous: Segment, most: float) -> None:
        """B.4: from the paths that cross the critical link to all the others.

        They give at most `most` of their share. The draft has no such limit: a falling load is reported
        late, so its steps go on growing past the balance, until they overload the other side.
        """
        givers = [share for path, share in self.shares.items() if critical in path.segments]
        if not any(share.part for share in givers):  # or the steps would grow with nothing to move
            return
        spare = sum(share.part for share in givers) * most / (len(self.shares) - len(givers))
        least_step = min(share.step for share in givers)
        for path, share in self.shares.items():
            if critical in path.segments:
                continue
            if previous in path.segments:
                share.step, share.moves = min(share.step, least_step) / 2, 0
            else:
                share.moves += 1
                share.step += share.step / ((2 if share.moves > 4 else 4) * (1 + len(givers)))
            share.step = max(min(share.step, spare, 1 / len(self.shares)), _LEAST_STEP)
            for giver in givers:
                moved = min(share.step / len(givers), giver.part)
                giver.part -= moved
                share.part += moved
