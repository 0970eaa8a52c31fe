"""The judge: replays forwarding tables against the true state of the network.

A route change costs a look at that router, and at those whose delivery it changes. docs/metrics.md has the
rules, and tests/analysis/simple_judge.py a judge that applies them afresh at every instant.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from routebench.analysis.destinations import Destinations, Offer
from routebench.analysis.network import CHANGES, Network, members
from routebench.analysis.paths import ARRIVED, NO_ROUTE, NOWHERE, Paths
from routebench.analysis.routing_tables import RoutingTables, Via
from routebench.analysis.steering import Steering
from routebench.record.reader import Record


class Verdict(NamedTuple):
    correct: bool
    outage: bool  # some source has a branch that does not deliver to a destination that it is connected to


@dataclass
class _Service:
    """How the destinations with the same offers should be served now."""

    sources: int = 0  # the live nodes that are connected to an announcer
    settled_sources: int = 0  # the same, leaving out the routers that are still starting up
    exits: dict[str, int] = field(
        default_factory=dict
    )  # where a packet has arrived, and by how long a prefix


def _keep(found: dict[int, int], key: int, nodes: int) -> None:
    if nodes:
        found[key] = nodes
    else:
        found.pop(key, None)


class Forwarding:
    def __init__(self, header: Record) -> None:
        self.network = network = Network(header)
        self.destinations = Destinations(header)
        self.routing = RoutingTables(header, network.names, self.destinations)
        self.loopbacks: dict[str, str] = {name: text for name, text in header["routers"].items() if text}
        self.tables, self.router_state, self.link_state = self.routing.of, network.state, network.link_state
        every = self.destinations.all
        neighbors = [
            list({network.number[far] for link in network.links_of[name] for far in network.ends[link]})
            for name in network.names
        ]
        self.paths = [Paths(neighbors) for _ in every]
        self._senders = neighbors
        endpoints = {each.label: number for number, each in enumerate(every) if each.label in self.loopbacks}
        self.steering = Steering(network, self.routing, endpoints)
        self._may_steer = self._steered_is_stale = False
        self._steered: set[tuple[str, int]] = set()  # the nodes and destinations that `steering` follows
        # settling.py adds `counted` for a lab with its own configuration.
        self._counted: list[int] = header.get("counted") or [-1] * len(every)
        self._refused: dict[int, int] = {}  # by destination: the sources that policy.py leaves out just now
        self._refused_later: deque[tuple[float, dict[int, int]]] = deque(header.get("refused", ()))
        self._forwards: dict[str, list[str]] | None = header.get("forwarding")  # families, by node
        self._summaries = set(header.get("summaries", ()))
        self._alike: defaultdict[tuple[Offer, ...], list[int]] = defaultdict(list)
        for number, destination in enumerate(every):
            self._alike[destination.offers].append(number)
        self._services = [_Service()] * len(every)
        self._holders = [0] * len(every)  # the nodes that have a route to just this prefix
        self._onward: dict[str, dict[Via, tuple[int, ...]]] = {name: {} for name in network.names}
        self._settled = self._live_before = network.live
        self._network_changed = True
        self._unjudged: set[int] = set()
        self._looping: set[int] = set()
        # By destination, the sources that it is wrong for.
        self._lost: dict[int, int] = {}
        self._lost_once_settled: dict[int, int] = {}
        self._stale: dict[int, int] = {}
        self._news: set[int] = set()
        self.parts: list[int] = []  # as of the last judgement
        self.settled_parts: list[int] = []
        for name, routes in header.get("hosts", {}).items():
            for prefix, branches in routes.items():
                self._set_route(name, prefix, branches)
        if header.get("own"):
            self._follow_again(network.names)

    def apply(self, record: Record) -> bool:
        """Whether the record changed a route."""
        kind = record["kind"]
        while self._refused_later and self._refused_later[0][0] <= record["t"]:
            before, (_, self._refused) = self._refused, self._refused_later.popleft()
            self._unjudged.update(before, self._refused)
        if kind == "route":
            return self._set_route(
                record["router"], record["prefix"], record["via"], record.get("release", 0)
            )
        if kind == "selected_route":
            # Routes that wait for a repair to use them are no part of a convergence.
            return self._set_selected_route(record) and record["by"] == "tos"
        if kind in CHANGES and self.network.is_changed_by(record):
            self._change_network(record)
        return False

    def settle(self) -> None:
        """The routers that have started so far are no longer starting up."""
        self._settled = self.network.started
        self._network_changed = True

    @property
    def starting_up(self) -> bool:
        return self._settled != self.network.started

    def _set_route(self, name: str, prefix: str, branches: list[list[object]], release: int = 0) -> bool:
        if self.router_state[name] == "failed" or not self.routing.set(name, prefix, branches, release):
            return False
        self._steered_is_stale = True
        if branches and branches[0][0] is None and branches[0][1]:  # a tunnel
            self._may_steer = True
        for destination in self.routing.served_by(prefix):
            self._follow(name, destination)
        return True

    def _set_selected_route(self, record: Record) -> bool:
        name, by = record["router"], record["by"]
        if self.router_state[name] == "failed" or not self.routing.set_selected(record):
            return False
        self._steered_is_stale = True
        self._may_steer |= by == "link"
        affected = self.network.ends[record["value"]] if by == "link" else [name] if by == "tos" else []
        for destination in self.routing.served_by(record["prefix"]):
            for near in affected:
                self._follow(near, destination)
        return True

    def _change_network(self, record: Record) -> None:
        self._steered_is_stale = True
        network = self.network
        network.apply(record)
        self._network_changed = True
        near = {name for link in network.links_touched_by(record) for name in network.ends[link]}
        self._follow_again(name for name in near if self._has_other_ways(name))
        if record["kind"] == "router" and record["state"] == "failed":
            self.routing.clear(record["router"])
            self._follow_again([record["router"]])

    def _has_other_ways(self, name: str) -> bool:
        return any(self._resolve(name, via) != onward for via, onward in self._onward[name].items())

    def _follow_again(self, names: Iterable[str]) -> None:
        for name in names:
            self._onward[name].clear()
            for destination in range(len(self.paths)):
                self._follow(name, destination)

    def _resolve(self, name: str, via: Via) -> tuple[int, ...]:
        network = self.network
        return tuple(
            network.number[far] if link is not None and far and network.passes(link, name, far) else NOWHERE
            for link, far in via
        )

    def _follow(self, name: str, destination: int) -> None:
        length, via = self.routing.match(name, destination)
        if self._services[destination].exits.get(name, -2) >= length:
            onward = ARRIVED
        elif not via:
            onward = NO_ROUTE
        elif self._may_steer and self.steering.applies(via, destination):
            onward = self._steer(name, destination)
        elif (known := self._onward[name].get(via)) is not None:
            onward = known
        else:
            onward = self._onward[name][via] = self._resolve(name, via)
        if self._forwards is not None:
            onward = self._without_dead_ends(onward, destination)
        node, paths = self.network.number[name], self.paths[destination]
        paths.lead(node, onward)
        (self._looping.add if paths.loop else self._looping.discard)(destination)
        if length == self.destinations.all[destination].prefix.length and any(far for _, far in via):
            self._holders[destination] |= 1 << node
        else:
            self._holders[destination] &= ~(1 << node)
        self._unjudged.add(destination)

    def _steer(self, name: str, destination: int) -> tuple[int, ...]:
        self._steered.add((name, destination))
        node, onward = self.network.number[name], self.steering.follow(name, destination).onward
        for far in onward:
            if far != NOWHERE and node not in self._senders[far]:
                self._senders[far].append(node)
        return onward

    def _without_dead_ends(self, onward: tuple[int, ...], destination: int) -> tuple[int, ...]:
        """A host, or a router that does not forward the family, takes only what is meant for it."""
        assert self._forwards is not None
        wanted, names = self.destinations.all[destination], self.network.names
        family = "ipv4" if len(wanted.prefix.network) == 4 else "ipv6"
        return tuple(
            far
            if names[far] in wanted.offers[0].announcers or family in self._forwards.get(names[far], ())
            else NOWHERE
            for far in onward
        )

    def _service(self, offers: tuple[Offer, ...]) -> _Service:
        """A part of the network is served by the longest prefix that has an announcer in it."""
        network, service, served = self.network, _Service(), 0
        for offer in offers:
            announcers = [
                name
                for name in offer.announcers
                if not (offer.external and name in network.withdrawn)
                and (offer.link is None or network.is_on(offer.link, name))
            ]
            forwarders = (
                name for name, link in offer.forwarders if link is None or network.sends(link, name)
            )
            for name in (*announcers, *forwarders) if announcers else ():
                if network.state[name] != "failed" and not served >> network.number[name] & 1:
                    service.exits.setdefault(name, offer.length)
            for node in map(network.number.__getitem__, announcers):
                service.sources |= self.parts[node]
                service.settled_sources |= self.settled_parts[node]
                if self.settled_parts[node]:
                    served |= self.parts[node]
        return service

    def _serve_again(self) -> None:
        network = self.network
        self.parts = network.parts(network.live)
        self.settled_parts = network.parts(network.live & self._settled) if self.starting_up else self.parts
        for offers, destinations in self._alike.items():
            old, new = self._services[destinations[0]], self._service(offers)
            moved = {name for name, _ in old.exits.items() ^ new.exits.items()}
            for destination in destinations if new != old else ():
                self._services[destination] = new
                self._unjudged.add(destination)
                for name in moved:
                    self._follow(name, destination)
        self._unjudged.update(self._stale)
        if network.live & ~self._live_before:  # a router that starts again may hold stale routes
            self._unjudged.update(range(len(self.paths)))
        self._live_before = network.live

    def _judge(self) -> None:
        if self._network_changed:
            self._network_changed = False
            self._serve_again()
        if self._steered_is_stale and self._steered:  # a change anywhere on their way bears on them
            steered, self._steered = self._steered, set()
            for name, destination in sorted(steered):
                self._follow(name, destination)
        self._steered_is_stale = False
        live = self.network.live
        for destination in self._unjudged:
            service, counted = self._services[destination], self._counted[destination]
            counted &= ~self._refused.get(destination, 0)
            lost = service.sources & counted & ~self.paths[destination].delivering
            _keep(self._lost, destination, lost)
            _keep(self._lost_once_settled, destination, lost & service.settled_sources)
            stale = self._holders[destination] & live & counted & ~service.sources
            if stale and str(self.destinations.all[destination].prefix) in self._summaries:
                stale = 0
            _keep(self._stale, destination, stale)
        self._news |= self._unjudged
        self._unjudged.clear()

    @property
    def loops(self) -> bool:
        self._judge()
        return bool(self._looping)

    def verdict(self) -> Verdict:
        self._judge()
        return Verdict(not self._lost and not self._stale, bool(self._lost))

    @property
    def outage_once_settled(self) -> bool:
        """An outage that is not just a router's own start-up."""
        self._judge()
        return bool(self._lost_once_settled)

    def lost(self) -> dict[int, int]:
        """By destination, the sources that it is not delivered from."""
        self._judge()
        return dict(self._lost)

    def losers_of(self, destination: int) -> int:
        """As of the last judgement."""
        return self._lost.get(destination, 0)

    def take_news(self) -> set[int]:
        """The destinations whose paths or sources may have changed since the last call."""
        self._judge()
        news, self._news = self._news, set()
        return news

    def losers(self, owner: str, once_settled: bool) -> int:
        """The nodes that are connected to `owner`, and yet do not reach all that it owns."""
        lost, nodes = self._lost_once_settled if once_settled else self._lost, 0
        for destination in self.destinations.owned_by[owner]:
            nodes |= lost.get(destination, 0)
        return nodes

    def cut_off(self) -> list[int]:
        """For each live node, the live nodes that only a fault parts from it."""
        self._judge()
        network = self.network
        whole = zip(network.parts(network.started, intact=True), self.parts, strict=True)
        return [intact & network.live & ~part if part else 0 for intact, part in whole]

    def faults(self) -> dict[tuple[str, str], str]:
        """Each (source, destination's label) that is wrong now: `loop`, `blackhole` or `stale`.

        Of one router's destinations only the first wrong one is given.
        """
        self._judge()
        every, names = self.destinations.all, self.network.names
        faults: dict[tuple[str, str], str] = {}
        told: defaultdict[str, int] = defaultdict(int)
        for wrong in (self._stale, self._lost):
            for number in sorted(wrong):
                destination, paths = every[number], self.paths[number]
                owner = destination.owner or destination.label
                for source in members(wrong[number] & ~told[owner]):
                    fault = "loop" if paths.loop and paths.find_loop([source]) else "blackhole"
                    faults[names[source], destination.label] = "stale" if wrong is self._stale else fault
                told[owner] |= wrong[number]
        return faults

    def broken_path(self, source: str, label: str) -> tuple[list[str], int | None]:
        """The nodes along one branch that fails, and the link on which it dies, if it dies on one.

        A loop ends with the node that comes twice.
        """
        self._judge()
        number = next(number for number, each in enumerate(self.destinations.all) if each.label == label)
        nodes = self.paths[number].broken_path(self.network.number[source])
        path = [self.network.names[node] for node in nodes]
        if not path or path[-1] in path[:-1]:
            return path, None
        via = self.routing.match(path[-1], number)[1]
        ways = zip(via, self._resolve(path[-1], via), strict=True)
        return path, next((link for (link, _), far in ways if far == NOWHERE), None)

    def routes(self) -> dict[str, dict[str, list[str]]]:
        """Next-hop routers, each named once. A discard route has none."""
        return {
            router: {
                prefix: sorted({far for _, far in via if far is not None})
                for prefix, via in sorted(table.items())
            }
            for router, table in self.tables.items()
        }


def describe_faults(faults: dict[tuple[str, str], str]) -> str:
    (source, destination), fault = next(iter(faults.items()))
    what = {"loop": "loops towards", "blackhole": "does not reach", "stale": "keeps a route to unreachable"}
    others = f" ({len(faults)} pairs are wrong)" if len(faults) > 1 else ""
    return f"{source} {what[fault]} {destination}{others}"
