"""Every node's forwarding table, and the longest match in it for each destination."""

from bisect import insort
from collections import Counter
from collections.abc import Sequence
from ipaddress import ip_interface

from routebench.analysis.destinations import Destinations, read_prefix
from routebench.record.reader import Record
from routebench.record.timeline import Branch
from routerd.core.address import Prefix

Via = tuple[Branch, ...]


class RoutingTables:
    def __init__(self, header: Record, names: Sequence[str], destinations: Destinations) -> None:
        self._destinations = destinations
        self.of: dict[str, dict[str, Via]] = {name: {} for name in names}
        self.in_use: dict[str, Counter[Via]] = {name: Counter() for name in names}  # routes with each
        # By node, then by what selects the table: see `TimelineWriter.selected_route`.
        self._selected: dict[str, dict[tuple[str, int], dict[str, Via]]] = {name: {} for name in names}
        self._releases: dict[tuple[str, str], int] = {}  # by node and prefix, of routes into a tunnel
        self._served: dict[str, list[int]] = {}  # by prefix: the destinations within it
        self._covering: list[list[tuple[int, str]]] = [[] for _ in destinations.all]  # minus length, prefix
        self._lengths: set[int] = set()  # of all routes so far
        self._vias: dict[tuple[tuple[object, ...], ...], Via] = {}
        # Only a lab with its own addresses has destinations on links, and so needs its connected routes.
        self._connected: dict[tuple[str, str], int] = {}
        self._on_link: dict[tuple[int, bytes], str] = {}
        for name, addresses in header.get("addresses", {}).items():
            for text, link in addresses:
                if link is not None:
                    address = ip_interface(text)
                    self._connected[name, str(address.network)] = link
                    self._on_link[link, address.ip.packed] = name
                    self.served_by(str(address.network))

    def served_by(self, text: str) -> list[int]:
        served = self._served.get(text)
        if served is None:
            prefix = read_prefix(text)
            self._lengths.add(prefix.length)
            served = self._served[text] = self._destinations.within(prefix)
            for destination in served:
                insort(self._covering[destination], (-prefix.length, text))
        return served

    def _via(self, branches: Sequence[Sequence[object]]) -> Via:
        written = tuple(map(tuple, branches))
        via = self._vias.get(written)
        if via is None:
            distinct = sorted({branch[:2] for branch in written}, key=str)
            via = self._vias[written] = tuple(distinct)  # type: ignore[arg-type]
        return via

    def set(self, name: str, prefix: str, branches: Sequence[Sequence[object]], release: int = 0) -> bool:
        """Whether it changed the route. Only link and next hop count, so a change of weight is none."""
        via = self._via(branches)
        redirected = bool(release or self._releases) and self._releases.pop((name, prefix), 0) != release
        if release:
            self._releases[name, prefix] = release
        table, in_use = self.of[name], self.in_use[name]
        old = table.get(prefix, ())
        if old == via:
            return redirected
        if old:
            in_use[old] -= 1
        if via:
            table[prefix] = via
            in_use[via] += 1
        else:
            del table[prefix]
        return True

    def set_selected(self, record: Record) -> bool:
        """Whether it changed the route."""
        table = self._selected[record["router"]].setdefault((record["by"], record["value"]), {})
        old, table[record["prefix"]] = table.get(record["prefix"], ()), self._via(record["via"])
        return old != table[record["prefix"]]

    def route_for(self, name: str, prefix: str, tos: int) -> Via:
        """The route to just this prefix, for packets with this marking."""
        return self._selected[name].get(("tos", tos), {}).get(prefix) or self.of[name].get(prefix, ())

    def match_selected(self, name: str, by: str, value: int, destination: int) -> tuple[int, Via]:
        if table := self._selected[name].get((by, value)):
            tos = self._destinations.all[destination].tos
            if by == "link" and tos and self.match_selected(name, "tos", tos, destination)[1]:
                return -1, ()
            for minus_length, text in self._covering[destination]:
                if via := table.get(text):
                    return -minus_length, via
        return -1, ()

    def release(self, name: str, destination: int) -> int:
        """That of the longest match in the main table."""
        text = next(text for _, text in self._covering[destination] if text in self.of[name])
        return self._releases.get((name, text), 0)

    def drops_anyway(self, name: str, text: str) -> bool:
        """Whether the route is a discard that hides no shorter route, so that no packet would miss it."""
        table = self.of[name]
        if text not in table or any(link is not None for link, _ in table[text]):
            return False
        prefix = read_prefix(text)
        shorter = (Prefix.covering(prefix.network, each) for each in self._lengths if each < prefix.length)
        return not any(str(each) in table for each in shorter)

    def clear(self, name: str) -> None:
        self._selected[name].clear()
        self.of[name].clear()
        self.in_use[name].clear()

    def branches_in_use(self, name: str) -> list[Branch]:
        return list(dict.fromkeys(branch for via in +self.in_use[name] for branch in via))

    def match(self, name: str, destination: int) -> tuple[int, Via]:
        """The length and the branches of the longest match; -1 and none without a route."""
        tos = self._destinations.all[destination].tos
        if tos and (found := self.match_selected(name, "tos", tos, destination))[1]:
            return found
        table = self.of[name]
        for minus_length, text in self._covering[destination]:
            via = table.get(text)
            if self._connected:
                via = self._with_neighbors(via, self._connected.get((name, text)), destination)
            if via:
                return -minus_length, via
        return -1, ()

    def _with_neighbors(self, via: Via | None, connected: int | None, destination: int) -> Via:
        """A branch with no gateway leads to whoever has the address on its link."""
        address = self._destinations.all[destination].prefix.network
        branches = via or (() if connected is None else ((connected, None),))
        return tuple(
            (link, self._on_link.get((link, address)) if far is None and link is not None else far)
            for link, far in branches
        )
