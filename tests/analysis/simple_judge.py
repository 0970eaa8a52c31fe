"""A second judge, as simple as can be: at every instant it walks every packet's every path afresh.

It shares no code with the real one, and takes the lab from the plan, not from the timeline's header.
"""

import json
from dataclasses import dataclass, field
from functools import cache
from ipaddress import ip_network
from itertools import groupby, pairwise, permutations

import networkx as nx


@cache
def holds(route, destination):
    return ip_network(destination)[-1] in ip_network(route)


@cache
def length_of(prefix):
    return ip_network(prefix).prefixlen


@dataclass
class Instant:
    start: float
    end: float
    lost: set  # (source, destination's prefix, its owner or None)
    lost_once_settled: set
    stale: bool
    loops: bool
    cut_off: set
    routes_changed: bool
    all_settled: bool


@dataclass
class Totals:
    outage_s: float = 0.0
    outage_count: int = 0
    loop_s: float = 0.0
    lost_pair_s: float = 0.0
    hit: set = field(default_factory=set)
    cut_off: set = field(default_factory=set)


def add_up(instants, once_settled):
    totals, before = Totals(), False
    for instant in instants:
        seconds = instant.end - instant.start
        lost = instant.lost_once_settled if once_settled else instant.lost
        pairs = {(source, owner) for source, _, owner in lost if owner}
        totals.outage_s += seconds * bool(lost)
        totals.outage_count += bool(lost) and not before
        totals.loop_s += seconds * instant.loops
        totals.lost_pair_s += seconds * len(pairs)
        totals.hit |= pairs
        totals.cut_off |= instant.cut_off
        before = bool(lost)
    return totals


class SimpleJudge:
    def __init__(self, plan):
        self.plan = plan
        self.state = {router.name: "stopped" for router in plan.routers}
        self.tables = {name: {} for name in self.state}
        self.links = ["up"] * len(plan.links)
        self.ports = {
            (port.link, port.router): {"state": "up", "muted": False, "loss": port.egress.loss}
            for port in plan.port.values()
        }
        self.withdrawn, self.started, self.settled = set(), set(), set()
        self.owners = {str(router.loopback): router.name for router in plan.routers}
        for router in plan.routers:
            if router.station:
                self.owners[str(router.station.port.address.prefix)] = router.name
        self.externals = {}
        for router in plan.routers:
            for external in router.config.externals:
                self.externals.setdefault(str(external.prefix), set()).add(router.name)

    def take(self, record):
        kind, name = record["kind"], record.get("router")
        if kind == "route" and self.state[name] != "failed":
            via, prefix = {tuple(branch) for branch in record["via"]}, record["prefix"]
            changed = self.tables[name].pop(prefix, set()) != via
            if via:
                self.tables[name][prefix] = via
            return changed
        if kind == "link":
            self.links[record["link"]] = record["state"]
        elif kind == "port":
            self.ports[record["link"], name] = record
        elif kind == "externals":
            self.withdrawn = self.withdrawn - {name} if record["announced"] else self.withdrawn | {name}
        elif kind == "router":
            self.state[name] = record["state"]
            self.started.add(name)
            if record["state"] == "failed":
                self.tables[name] = {}
        return False

    def passes(self, link, near, far):
        if far is None or self.links[link] != "up" or self.state[far] == "failed":
            return False
        sender, receiver = self.ports[link, near], self.ports[link, far]
        return sender["state"] == receiver["state"] == "up" and not sender["muted"] and sender["loss"] < 1

    def connected(self, routers, intact=False):
        """For each of the routers, those that it is connected to."""
        graph = nx.empty_graph(routers)
        for link in self.plan.links:
            for one, other in permutations([port.router for port in link.ports if port.router in routers], 2):
                if intact or (self.passes(link.id, one, other) and self.passes(link.id, other, one)):
                    graph.add_edge(one, other)
        return {name: part for part in nx.connected_components(graph) for name in part}

    def offers(self, prefix):
        """(announcer, length), for all that offer the destination."""
        if prefix in self.owners:
            return [(self.owners[prefix], length_of(prefix))]
        return [
            (name, length_of(other))
            for other, names in self.externals.items()
            for name in names - self.withdrawn
            if holds(other, prefix)
        ]

    def fates(self, router, prefix, connected, path=()):
        """What may become of a packet to the last address of the prefix."""
        matches = [each for each in self.tables[router] if holds(each, prefix)]
        route = max(matches, key=length_of, default=None)
        offers = self.offers(prefix)
        better = [length for name, length in offers if name in connected.get(router, set()) & self.settled]
        needed = max([length_of(route) if route else 0, *better])
        if self.state[router] != "failed" and any(name == router and n >= needed for name, n in offers):
            return {"delivered"}
        if router in path:
            return {"loop"}
        fates = set() if route else {"lost"}
        for link, far in self.tables[router].get(route, ()):
            passes = self.passes(link, router, far)
            fates |= self.fates(far, prefix, connected, (*path, router)) if passes else {"lost"}
        return fates

    def judge(self, start, end, routes_changed):
        live = {name for name, state in self.state.items() if state == "running"}
        connected, settled = self.connected(live), self.connected(live & self.settled)
        lost, lost_once_settled, stale, loops = set(), set(), False, False
        for prefix in (*self.owners, *self.externals):
            announcers = {name for name, _ in self.offers(prefix)}
            for source in self.state:
                fates = self.fates(source, prefix, connected)
                loops |= "loop" in fates
                if announcers & connected.get(source, set()):
                    if fates != {"delivered"}:
                        lost.add(fault := (source, prefix, self.owners.get(prefix)))
                        if announcers & settled.get(source, set()):
                            lost_once_settled.add(fault)
                elif source in live:
                    stale |= any(far for _, far in self.tables[source].get(prefix, ()))
        if not lost and not stale and self.settled != self.started:
            self.settled = set(self.started)
            return self.judge(start, end, routes_changed)
        whole = self.connected(self.started, intact=True)
        cut_off = {(one, other) for one in live for other in live & whole[one] - connected[one]}
        all_settled = len(self.settled) == len(self.state)
        return Instant(
            start, end, lost, lost_once_settled, stale, loops, cut_off, routes_changed, all_settled
        )


def instants_of(plan, timeline):
    records = [json.loads(line) for line in timeline.read_text().splitlines()]
    kinds = ("route", "link", "port", "router", "externals", "event")
    changes = [record for record in records if record["kind"] in kinds and record["t"] < plan.duration]
    steps = [(t, list(group)) for t, group in groupby(changes, key=lambda record: record["t"])]
    judge = SimpleJudge(plan)
    return [
        judge.judge(t, end, any([judge.take(record) for record in step]))  # noqa: C419
        for (t, step), (end, _) in pairwise([*steps, (plan.duration, None)])
    ]
