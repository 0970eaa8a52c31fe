"""A router whose responses we hear. RIP has no adjacency: this only groups what was learned from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from routerd.core.address import Address, Prefix
from routerd.core.timers import Clock
from routerd.rip.packet import Digest


@dataclass(slots=True)
class Path:
    """One next hop of a route. Only its own neighbour's updates postpone its timeout."""

    gateway: Address
    offered_metric: int
    tag: int
    expires: float


class Neighbor:
    def __init__(self, clock: Clock, interface: int, address: Address, on_timer: Callable[[Neighbor], None]):
        self.interface = interface
        self.address = address
        self.up = False
        self.last_heard = clock.now
        self.paths: dict[Prefix, Path] = {}
        self.timer = clock.timer(lambda: on_timer(self))  # for the first of its paths, or itself, to expire
        # Responses that changed nothing in `repeats_version` of the table, and the paths that each renews.
        self.repeats: dict[bytes, list[Path]] = {}
        self.repeats_version = -1
        self._sequences: dict[int, int] = {}  # the last, by key id

    def accept_sequence(self, digest: Digest) -> bool:
        """RFC 4822 2.3.2 (6) and (7). False for a replay."""
        starts_afresh = digest.sequence == 0 and not self.paths
        if digest.sequence < self._sequences.get(digest.key_id, 0) and not starts_afresh:
            return False
        self._sequences[digest.key_id] = digest.sequence
        return True
