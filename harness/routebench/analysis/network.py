"""The true state of links, ports and routers, whatever the routers believe.

A set of nodes is an integer with one bit for each, since the judge keeps several for every destination.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from routebench.record.reader import Record

CHANGES = ("link", "port", "router", "externals")  # the kinds of record that it takes
_CONDITION = ("state", "muted", "loss", "rate", "mtu", "cost")


def members(nodes: int) -> Iterator[int]:
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


@dataclass(frozen=True)
class End:
    """The defaults are for a timeline whose header does not describe its ports."""

    state: str = "up"
    muted: bool = False
    loss: float = 0.0
    rate: float | None = None
    mtu: int | None = None
    cost: int | None = None

    @property
    def sends(self) -> bool:
        return self.state == "up" and not self.muted and self.loss < 1

    def updated(self, condition: Record) -> "End":
        return replace(self, **{key: condition[key] for key in _CONDITION if key in condition})


class Network:
    def __init__(self, header: Record) -> None:
        self.hosts: list[str] = list(header.get("hosts", ()))
        self.names: list[str] = [*header["routers"], *self.hosts]
        self.number = {name: number for number, name in enumerate(self.names)}
        self.state = dict.fromkeys(header["routers"], "stopped") | dict.fromkeys(self.hosts, "running")
        self.link_state = ["up"] * len(header["links"])
        self.ends = [
            {name: End().updated(link.get("ports", {}).get(name, {})) for name in link["ends"]}
            for link in header["links"]
        ]
        self.links_of: dict[str, list[int]] = {name: [] for name in self.names}
        for link, ends in enumerate(self.ends):
            for name in ends:
                self.links_of[name].append(link)
        self.withdrawn: set[str] = set()  # the routers that announce none of their externals
        self.live = self.started = sum(1 << self.number[name] for name in self.hosts)

    def is_changed_by(self, record: Record) -> bool:
        kind = record["kind"]
        if kind == "link":
            return bool(self.link_state[record["link"]] != record["state"])
        if kind == "port":
            end = self.ends[record["link"]][record["router"]]
            return end.updated(record) != end
        if kind == "router":
            return bool(self.state[record["router"]] != record["state"])
        return bool(kind == "externals" and record["announced"] == (record["router"] in self.withdrawn))

    def apply(self, record: Record) -> None:
        kind = record["kind"]
        if kind == "link":
            self.link_state[record["link"]] = record["state"]
        elif kind == "port":
            ends = self.ends[record["link"]]
            ends[record["router"]] = ends[record["router"]].updated(record)
        elif kind == "router":
            self.state[record["router"]] = record["state"]
            bit = 1 << self.number[record["router"]]
            self.live = self.live | bit if record["state"] == "running" else self.live & ~bit
            self.started |= self.live
        elif kind == "externals":
            (self.withdrawn.discard if record["announced"] else self.withdrawn.add)(record["router"])

    def links_touched_by(self, record: Record) -> list[int]:
        if "link" in record:
            return [record["link"]]
        return self.links_of[record["router"]] if record["kind"] == "router" else []

    def passes(self, link: int, near: str, far: str) -> bool:
        """Whether anything that `near` sends on the link can be forwarded by `far`."""
        ends = self.ends[link]
        if self.link_state[link] != "up" or near not in ends or far not in ends:
            return False
        return ends[near].sends and ends[far].state == "up" and self.state[far] != "failed"

    def sends(self, link: int, name: str) -> bool:
        return self.link_state[link] == "up" and self.ends[link][name].sends

    def is_on(self, link: int, name: str) -> bool:
        """Whether the node is live, and can both send and hear on the link."""
        end = self.ends[link].get(name)
        return bool(end and end.sends) and self.link_state[link] == "up" and self.state[name] == "running"

    def working_ends(self, link: int) -> list[str]:
        return [name for name in self.ends[link] if self.is_on(link, name)]

    def parts(self, nodes: int, intact: bool = False) -> list[int]:
        """For each of `nodes`, those that it is connected to through them; for any other node, none.

        With `intact`, as if no link or router had a fault. A host carries nobody else's packets.
        """
        routers = len(self.names) - len(self.hosts)
        links = [
            [number for number in map(self.number.__getitem__, names) if nodes >> number & 1]
            for names in (self.ends if intact else map(self.working_ends, range(len(self.ends))))
        ]
        neighbors: list[list[int]] = [[] for _ in self.names]
        attached: set[int] = set()
        # Each host joins by one link only, and links with a router on them have the first call.
        for ends in sorted(links, key=lambda ends: min(ends, default=0) >= routers) if self.hosts else links:
            joined = [end for end in ends if end < routers or end not in attached]
            if len(joined) > 1:
                attached.update(joined)
                neighbors[joined[0]] += joined[1:]
                for end in joined[1:]:
                    neighbors[end].append(joined[0])
        parts = [0] * len(self.names)
        for first in members(nodes):
            if not parts[first]:
                found, part = [first], 1 << first
                for node in found:
                    for far in neighbors[node]:
                        if not part >> far & 1:
                            part |= 1 << far
                            found.append(far)
                for node in found:
                    parts[node] = part
        return parts
