"""Replays forwarding tables against the true state of links and routers, and judges them.

Each running router that is connected to a destination is a source, and answers for its own branches. So a
route change needs a look at one router only, and a search for a loop through it.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from routebench.record.reader import Record
from routebench.record.timeline import Branch
from routerd.core.address import Prefix

Via = tuple[Branch, ...]


class Verdict(NamedTuple):
    correct: bool
    outage: bool  # some connected pair has a branch that does not deliver


class Forwarding:
    def __init__(self, header: Record) -> None:
        self.loopbacks: dict[str, str] = header["routers"]
        self.tables: dict[str, dict[str, Via]] = {name: {} for name in self.loopbacks}
        self.router_state = dict.fromkeys(self.loopbacks, "stopped")
        self.link_state = ["up"] * len(header["links"])
        self._link_ends = [tuple(link["ends"]) for link in header["links"]]
        self._addresses = {name: Prefix.parse(text).network for name, text in self.loopbacks.items()}
        self._owner = {text: name for name, text in self.loopbacks.items()}
        self._covered: dict[str, list[str]] = {}  # by prefix: the destinations within it
        self._covering: dict[str, list[tuple[int, str]]] = {name: [] for name in self.loopbacks}
        # By destination and router: where its branches lead; None for one that leads nowhere.
        self._next: dict[str, dict[str, tuple[str | None, ...]]] = {name: {} for name in self.loopbacks}
        self._looping: set[str] = set()  # destinations
        self._part: dict[str, int] | None = None  # of each running router; None while it must be judged anew
        self._broken: set[tuple[str, str]] = set()  # (source, destination)
        self._stale: set[tuple[str, str]] = set()

    def apply(self, record: Record) -> bool:
        """Whether the record changed a route."""
        kind = record["kind"]
        if kind == "route":
            return self._set_route(record["router"], record["prefix"], record["via"])
        if kind == "link":
            self.link_state[record["link"]] = record["state"]
            self._follow_again(self._link_ends[record["link"]])
        elif kind == "router":
            name, state = record["router"], record["state"]
            was, self.router_state[name] = self.router_state[name], state
            self._part = None
            if state == "failed":
                self.tables[name].clear()
            if "failed" in (was, state):
                self._follow_again({end for ends in self._link_ends if name in ends for end in ends} | {name})
        return False

    def _set_route(self, router: str, prefix: str, branches: list[list[int | str | None]]) -> bool:
        table = self.tables[router]
        via: Via = tuple(sorted(set(map(tuple, branches)), key=str))  # type: ignore[arg-type]
        if self.router_state[router] == "failed" or table.get(prefix, ()) == via:
            return False
        if via:
            table[prefix] = via
        else:
            del table[prefix]
        for destination in self._destinations_within(prefix):
            self._follow(router, destination)
            self._find_loop(destination, (router,))
            if self._part is not None:
                self._judge(self._part, router, destination)
                if self._may_be_crossed(self._part, router, destination):
                    self._part = None
        return True

    def _may_be_crossed(self, part: dict[str, int], router: str, destination: str) -> bool:
        """Whether a source's branch may run through a router that is no source: only past a stopped one."""
        if destination not in part or part.get(router) == part[destination]:
            return False
        return "stopped" in self.router_state.values()

    def _destinations_within(self, text: str) -> list[str]:
        if text not in self._covered:
            prefix = Prefix.parse(text)
            if prefix.is_host:
                within = [self._owner[text]] if text in self._owner else []
            else:
                within = [name for name, address in self._addresses.items() if prefix.contains(address)]
            self._covered[text] = within
            for name in within:
                self._covering[name] = sorted([*self._covering[name], (prefix.length, text)], reverse=True)
        return self._covered[text]

    def _follow(self, router: str, destination: str) -> None:
        if router == destination:
            return
        table = self.tables[router]
        via = next((table[text] for _, text in self._covering[destination] if text in table), ())
        self._next[destination][router] = tuple(
            far if link is not None and far is not None and self._passes(link, far) else None
            for link, far in via
        )

    def _passes(self, link: int, far: str) -> bool:
        return self.link_state[link] == "up" and self.router_state[far] != "failed"

    def _follow_again(self, routers: Iterable[str]) -> None:
        self._part = None
        routers = tuple(routers)
        for destination in self.loopbacks:
            for router in routers:
                self._follow(router, destination)
            self._find_loop(destination, routers)

    def _find_loop(self, destination: str, changed: Iterable[str]) -> None:
        """A new loop runs through a router that changed; an old one may be anywhere."""
        starts = self.loopbacks if destination in self._looping else changed
        if self._reaches_loop(destination, starts):
            self._looping.add(destination)
        else:
            self._looping.discard(destination)

    def _reaches_loop(self, destination: str, starts: Iterable[str]) -> bool:
        onward = self._next[destination]
        on_path: dict[str, bool] = {}
        stack = [(start, True) for start in starts]
        while stack:
            router, entering = stack.pop()
            if not entering:
                on_path[router] = False
            elif router not in on_path:
                on_path[router] = True
                stack.append((router, False))
                for far in onward.get(router, ()):
                    if far is not None:
                        if on_path.get(far):
                            return True
                        stack.append((far, True))
        return False

    def _ends_nowhere(self, source: str, destination: str, answers_for_itself: dict[str, int] | None) -> bool:
        onward = self._next[destination]
        seen, stack = {source, destination}, [source]
        parts = answers_for_itself or {}
        while stack:
            branches = onward.get(stack.pop())
            if not branches:
                return True
            for far in branches:
                if far is None:
                    return True
                if far not in seen and parts.get(far, -1) != parts.get(destination):
                    seen.add(far)
                    stack.append(far)
        return False

    def _judge(self, part: dict[str, int], router: str, destination: str) -> None:
        pair = (router, destination)
        self._broken.discard(pair)
        self._stale.discard(pair)
        if router == destination or router not in part:
            return
        if part[router] == part.get(destination):
            if self._ends_nowhere(router, destination, part):
                self._broken.add(pair)
        elif any(far is not None for _, far in self.tables[router].get(self.loopbacks[destination], ())):
            self._stale.add(pair)

    def _parts(self) -> dict[str, int]:
        """Numbers the connected parts of the running routers, judging every pair when they have changed."""
        if self._part is not None:
            return self._part
        running = [name for name, state in self.router_state.items() if state == "running"]
        neighbors: dict[str, list[str]] = {name: [] for name in running}
        for state, ends in zip(self.link_state, self._link_ends, strict=True):
            live = [end for end in ends if end in neighbors] if state == "up" else []
            for end in live:
                neighbors[end] += live
        part: dict[str, int] = {}
        for number, first in enumerate(running):
            stack = [first]
            while stack:
                if (router := stack.pop()) not in part:
                    part[router] = number
                    stack += neighbors[router]
        self._broken.clear()
        self._stale.clear()
        for router in running:
            for destination in self.loopbacks:
                self._judge(part, router, destination)
        self._part = part
        return part

    @property
    def loops(self) -> bool:
        return bool(self._looping)

    def verdict(self) -> Verdict:
        part = self._parts()
        outage = bool(self._broken) or any(
            self._reaches_loop(destination, [name for name in part if part[name] == part.get(destination)])
            for destination in self._looping
        )
        return Verdict(not outage and not self._stale, outage)

    def faults(self) -> dict[tuple[str, str], str]:
        """Each (source, destination) that is wrong now: `loop`, `blackhole` or `stale`."""
        part = self._parts()
        faults = dict.fromkeys(sorted(self._stale), "stale")
        for destination in sorted(self._looping | {destination for _, destination in self._broken}):
            for source in part:
                if source == destination or part[source] != part.get(destination):
                    continue
                if destination in self._looping and self._reaches_loop(destination, [source]):
                    faults[source, destination] = "loop"
                elif self._ends_nowhere(source, destination, None):
                    faults[source, destination] = "blackhole"
        return faults

    def pairs_cut_off(self) -> int:
        part = self._parts()
        return len(part) ** 2 - sum(size**2 for size in Counter(part.values()).values())

    def routes(self) -> dict[str, dict[str, list[str]]]:
        """Next-hop routers, each named once. A discard route has none."""
        return {
            router: {
                prefix: sorted({far for _, far in via if far is not None})
                for prefix, via in sorted(table.items())
            }
            for router, table in self.tables.items()
        }
