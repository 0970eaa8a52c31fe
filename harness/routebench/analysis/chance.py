"""Tells when an adjacency comes or goes by chance: on a link that works, but loses packets or may be full.

A link that drops an adjacency long after any event counts as such a link too, whatever the cause:
a mismatch of MTUs or timers, or a rate too low for the protocol itself.
"""

import re
from collections.abc import Collection
from math import inf

from routebench.analysis.forwarding import Forwarding
from routebench.analysis.network import End
from routebench.analysis.timers import timers_of
from routebench.record.reader import Record

# Below this loss three packets in a row are lost less than once in a million times.
_RESTLESS_LOSS = 0.01
_STRAINING_LOSS = 0.1  # and from this on, at least once in a thousand
_ROUTING_RATE = 100e3  # bits a second that hellos and BFD may take

Side = tuple[int, str]  # link, router


class Chance:
    def __init__(self, header: Record, forwarding: Forwarding) -> None:
        self._forwarding, self._network = forwarding, forwarding.network
        self._offered = header.get("offered", 0.0)
        timers = timers_of(header)
        self._echo_s = timers["hold"] + timers["forming"] if timers else inf
        self._wait_s = self._echo_s + (timers["spread"] if timers else 0.0)
        self._last_touch = 0.0
        named = set(re.findall(r"[^\s,;:()]+", " ".join(header.get("obstacles", ()))))
        labels = [described["label"] for described in header["links"]]
        self._suspect = {link for link, label in enumerate(labels) if label in named}
        self._link_at = {
            end: link for link, described in enumerate(header["links"]) for end in described["ends"].items()
        }
        self._owner = {text: name for name, text in forwarding.loopbacks.items()}
        self._reporting: set[str] = set()
        self._disturbed: dict[Side, float] = {}  # when an event last gave it cause to lose a neighbour
        self.touched: dict[int, float] = {}  # by link: when an event last changed it in any way
        self._direct: set[tuple[int, str, str]] = set()  # link, router, and a neighbour that it reaches by it
        self.adjacent: set[Side] = set()
        self.dropped: set[Side] = set()
        self._noisy: set[int] = set()
        self._restless: set[int] = set()
        self._mysterious: set[int] = set()  # noisy, though neither the scenario nor a router says why
        for link in range(len(header["links"])):
            self.look_at(link)

    @property
    def possible(self) -> bool:
        return bool(self._noisy)

    @property
    def has_a_cause(self) -> bool:
        return not self._noisy <= self._mysterious

    @property
    def likely(self) -> bool:
        return bool(self._restless)

    def reports(self, router: str) -> bool:
        """Whether the router tells of its adjacencies."""
        return router in self._reporting

    def _may_be_full(self, end: End) -> bool:
        return end.rate is not None and end.rate <= self._offered

    def is_worse(self, old: End, new: End) -> bool:
        return old.loss < new.loss < 1 or (self._may_be_full(new) and (new.rate or inf) < (old.rate or inf))

    def is_strained(self, ends: Collection[End]) -> bool:
        """Whether a link that works may well stop carrying the protocol."""
        return len({end.mtu for end in ends}) > 1 or any(
            _STRAINING_LOSS <= end.loss < 1 or (end.rate or inf) <= self._offered + _ROUTING_RATE
            for end in ends
        )

    def look_at(self, link: int) -> None:
        ends = self._network.ends[link].values()
        loss = 1.0 if any(map(self._may_be_full, ends)) else max(end.loss % 1 for end in ends)
        self._mysterious.discard(link)
        (self._noisy.add if loss else self._noisy.discard)(link)
        (self._restless.add if loss >= _RESTLESS_LOSS else self._restless.discard)(link)
        if not loss:  # an adjacency that returns now does so because the link was mended
            self.dropped -= {(link, name) for name in self._network.ends[link]}

    def touch(self, t: float, link: int) -> None:
        self.touched[link] = self._last_touch = t

    def disturb(self, t: float, link: int) -> None:
        self.touch(t, link)
        for name in self._network.ends[link]:
            self._disturbed[link, name] = t
            self.adjacent.discard((link, name))
            self.dropped.discard((link, name))

    def note(self, record: Record) -> Side | None:
        """The side whose adjacency came or went by chance, if this note tells of one."""
        name = record["name"]
        if name not in ("neighbor_up", "neighbor_down"):
            return None
        self._reporting.add(record["router"])
        link = self._link_at.get((record["router"], record["fields"].get("interface")))
        if link is None:
            return None
        return self._change(record["t"], (link, record["router"]), name == "neighbor_up")

    def route(self, record: Record) -> Side | None:
        """The same for a router that tells nothing: it gains or gives up the direct route to a neighbour."""
        near, far = record["router"], self._owner.get(record["prefix"])
        if far is None or near in self._reporting:
            return None
        found = None
        for link in self._network.links_of[near]:
            if far in self._network.ends[link]:
                direct = any(branch[0] == link and branch[1] == far for branch in record["via"])
                if direct != ((link, near, far) in self._direct):
                    self._direct ^= {(link, near, far)}
                    # An event elsewhere can move the route too, so it takes a cause or a long calm.
                    unprovoked = record["t"] - self._last_touch >= self._wait_s
                    if direct or unprovoked or link in self._restless or link in self._suspect:
                        found = self._change(record["t"], (link, near), direct) or found
        return found

    def _change(self, t: float, side: Side, up: bool) -> Side | None:
        link, name = side
        if up:
            self.adjacent.add(side)
            if len(self._network.ends[link]) == 2:  # on a LAN more may follow from the same cause
                self._disturbed.pop(side, None)
            if side not in self.dropped:
                return None
            self.dropped.remove(side)
            return side
        self.adjacent.discard(side)
        working = self._network.working_ends(link)
        explained = t - self._disturbed.get(side, -inf) < self._echo_s
        if explained or name not in working or len(working) < 2:
            return None
        if link not in self._noisy:
            if link not in self._suspect and t - self.touched.get(link, 0.0) < self._echo_s:
                return None
            if link not in self._suspect and name not in self._reporting:
                self._mysterious.add(link)
            self._noisy.add(link)
            self._restless.add(link)
        self.dropped.add(side)
        return side
