"""One destination in the topology table (RFC 7868 5.4)."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from routerd.core.address import Prefix
from routerd.core.messages import NextHop
from routerd.core.timers import Timer
from routerd.eigrp.metric import INFINITY, Advert
from routerd.eigrp.neighbor import Neighbor


class Path(NamedTuple):
    distance: int  # the computed distance
    reported_distance: int
    advert: Advert  # ours, if this is the best path
    heard: Advert  # the neighbour's
    next_hop: NextHop


class QueryOrigin(IntEnum):
    """The four active states: `oij` in RFC 7868 3.5."""

    LOCAL_THEN_CHANGED = 0
    LOCAL = 1
    SUCCESSOR_THEN_CHANGED = 2
    SUCCESSOR = 3


@dataclass(slots=True)
class Computation:
    """One round of queries."""

    origin: QueryOrigin
    awaited: dict[Neighbor, None]
    timer: Timer
    held_query: Advert | None  # the successor's, which is answered at the end
    sia_queries_sent: int = 0
    silent: dict[Neighbor, None] = field(default_factory=dict)  # since the last SIA query


class Route:
    __slots__ = (
        "advert",
        "computation",
        "distance",
        "feasible_distance",
        "forwarders",
        "local",
        "paths",
        "prefix",
        "successor",
    )

    def __init__(self, prefix: Prefix, advert: Advert) -> None:
        self.prefix = prefix
        self.local: Advert | None = None  # connected or redistributed here, which beats every path
        self.paths: dict[Neighbor, Path] = {}
        self.successor: Neighbor | None = None  # the one whose path we advertise
        self.forwarders: list[Neighbor] = []  # all that carry traffic
        self.advert = advert.withdrawn()
        self.distance = INFINITY  # of `advert`: our reported distance
        self.feasible_distance = INFINITY
        self.computation: Computation | None = None  # None: passive

    def is_feasible(self, path: Path) -> bool:
        """RFC 7868 3.3."""
        return path.reported_distance < self.feasible_distance
