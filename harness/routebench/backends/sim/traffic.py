"""Flows as rates along the paths that the tables give, so that their cost does not grow with their rate."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import accumulate
from math import inf
from random import Random
from typing import TYPE_CHECKING

from routebench.backends.sim.arrivals import Arrivals, evenness_of_streams, idle_gaps
from routebench.backends.sim.journey import Journey
from routebench.backends.sim.probes import HOP_LIMIT, Probe
from routebench.backends.sim.queue import ETHERNET_HEADER
from routebench.backends.sim.riding import Riding
from routebench.backends.sim.stretches import with_inner_hops
from routebench.backends.sim.wire import Wire
from routebench.model.plan import Flow
from routerd.core.address import Address, Prefix
from routerd.core.messages import LinkCounters, NextHop, Selector, weights_of

if TYPE_CHECKING:
    from routebench.backends.sim.node import Node
    from routebench.backends.sim.simulation import Simulation

_HASH_BITS = 30
_MOST_ROUNDS = 100
_SETTLED = 1e-6
_MOST_SITUATIONS = 1000


@dataclass
class _Account:
    """One flow's packet counts so far, and the rates at which they now grow."""

    flow: Flow
    offered: float = 0.0
    delivered: float = 0.0
    offering: float = 0.0
    delivering: float = 0.0
    silent_since: float | None = None


@dataclass
class _Stream:
    account: _Account
    hops: list[tuple[Wire, Wire]]
    arrives: bool
    overheads: list[int]  # of repair tunnels, on each hop


@dataclass
class _Load:
    """The traffic that one port is offered each second."""

    packets: float = 0.0
    frame_bytes: float = 0.0
    # By the flow or full link that spaces them: each stream's packets a second, and its share of the slots.
    sources: defaultdict[Flow | Wire, list[Arrivals]] = field(default_factory=lambda: defaultdict(list))
    towards: defaultdict[Wire, float] = field(default_factory=lambda: defaultdict(float))

    @cached_property
    def idle_gaps(self) -> float:
        merged = []
        for source, streams in self.sources.items():
            rate, evenness = (sum(values) for values in zip(*streams, strict=True))
            if isinstance(source, Flow):  # its streams take turns, which is more even than chance
                evenness *= evenness_of_streams(len(streams), source.streams) * source.streams / len(streams)
            merged.append(Arrivals(rate, min(evenness, 1.0)))
        return idle_gaps(merged) if self.packets else 1.0


@dataclass
class _Carried:
    """One port's totals, as `LinkCounters` has them."""

    received_bytes: float = 0.0
    sent_bytes: float = 0.0
    sent_packets: float = 0.0
    dropped_packets: float = 0.0


def _situation(stream: _Stream) -> object:
    """All that `_solve` reads of a stream."""
    hops = [
        (
            wire,
            peer,
            wire.bottleneck.rate,
            wire.egress.loss,
            len(wire.node.data_headers.get(wire.port.index, b"")),
        )
        for wire, peer in stream.hops
    ]
    return stream.account.flow.id, stream.arrives, *hops, *stream.overheads


@cache
def _hash(seed: int, flow: int, stream: int, router: int) -> int:
    return Random(f"{seed}/{flow}/{stream}/{router}").getrandbits(_HASH_BITS)


def _choose(hops: tuple[NextHop, ...], hashed: int) -> NextHop:
    """Each weight is a range of hashes, as in Linux, so that a small change moves few streams."""
    if weights := weights_of(hops):
        bounds = list(accumulate(weights))
        return hops[bisect_right(bounds, hashed * bounds[-1] >> _HASH_BITS)]
    return hops[hashed % len(hops)]


class Traffic:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        plan = simulation.plan
        self._agenda = simulation.agenda
        self._destinations: dict[int, Address] = {}
        for flow in plan.flows:
            station = plan.router[flow.target].station
            assert station
            self._destinations[flow.id] = station.port.address.address
        self.riding = Riding(simulation)
        self._probes = [Probe(simulation, flow) for flow in plan.flows if flow.probe]
        self._accounts = [_Account(flow) for flow in plan.flows if not flow.probe]
        self._loaded: dict[Wire, _Load] = {}
        self._passed: dict[Wire, float] = {}
        self._carried: defaultdict[Wire, _Carried] = defaultdict(_Carried)  # from the first reading on
        self._solved: dict[object, tuple[dict[Wire, _Load], dict[Wire, float], list[float]]] = {}
        # A repair tunnel follows the routes to a loopback.
        watched = [*self._destinations.values(), *(router.loopback.network for router in plan.routers)]
        self._carries_flow = cache(lambda prefix: any(map(prefix.contains, watched)))
        self._accounted_until = 0.0
        self._stale = False
        for account in self._accounts:
            self._agenda.at(account.flow.start, self.paths_changed)
            self._agenda.at(account.flow.stop, self.paths_changed)

    def route_changed(self, prefix: Prefix) -> None:
        if self._accounts and self._carries_flow(prefix):
            self.paths_changed()

    def data_header_changed(self, index: int, resized: bool) -> None:
        self.riding.data_header_changed(index)
        if resized:
            self.paths_changed()

    def paths_changed(self) -> None:
        if self._accounts and not self._stale:
            self._stale = True
            self._agenda.at(self._agenda.now, self._recompute)

    def next_hop(self, node: Node, flow: Flow, stream: int, journey: Journey) -> tuple[Wire, Wire] | None:
        marked = (Selector("tos", flow.tos),) if flow.tos else ()
        hops = () if node.failed else journey.next_hops(node, self._destinations[flow.id], *marked)
        if not hops:
            return None
        hop = _choose(hops, _hash(self._simulation.plan.seed, flow.id, stream, node.plan.number))
        wire = self._simulation.wires.get(hop.interface)
        peer = wire.peer_at(hop.gateway) if wire else None
        return (wire, peer) if wire and peer else None

    def _trace(self, account: _Account, stream: int) -> _Stream:
        flow, hops = account.flow, list[tuple[Wire, Wire]]()
        node = self._simulation.nodes[flow.source]
        journey, overheads = Journey(flow.size), list[int]()
        while (node.name != flow.target or journey.tunnels) and len(hops) < HOP_LIMIT:
            hop = self.next_hop(node, flow, stream, journey)
            size = flow.size + journey.overhead
            if hop is None or not hop[0].has_carrier or size > hop[0].mtu:
                break
            hops.append(hop)
            overheads.append(journey.overhead)
            if not hop[0].reaches(hop[1]) or not hop[0].fits(size, hop[1]):
                break
            if hop[0].stretch and not hop[0].stretch.is_whole:
                break
            node = hop[1].node
            journey.arrive(node, hop[1].port.index)
        arrives = node.name == flow.target and not node.failed and not journey.tunnels
        if self._simulation.plan.underlay:
            hops, overheads = with_inner_hops(hops, overheads)
        return _Stream(account, hops, arrives, overheads)

    def _recompute(self) -> None:
        self._stale = False
        self._account()
        now = self._agenda.now
        streams: list[_Stream] = []
        for account in self._accounts:
            flow = account.flow
            account.offering = 1 / flow.interval if flow.start <= now < flow.stop else 0.0
            if account.offering:
                streams += (self._trace(account, stream) for stream in range(flow.streams))
        # Routes that flap bring the same few situations back again and again.
        situation = tuple(map(_situation, streams))
        if situation not in self._solved:
            if len(self._solved) >= _MOST_SITUATIONS:
                self._solved.clear()
            self._solved[situation] = *self._solve(streams), [each.delivering for each in self._accounts]
        loads, passed, delivering = self._solved[situation]
        for account, rate in zip(self._accounts, delivering, strict=True):
            account.delivering = rate
        self._apply(loads, passed)

    def _solve(self, streams: list[_Stream]) -> tuple[dict[Wire, _Load], dict[Wire, float]]:
        """What a port passes depends on what the ports before it pass, and flows may cross: iterate."""
        passed: dict[Wire, float] = {}
        for _ in range(_MOST_ROUNDS):
            loads = self._spread(streams, passed)
            before = passed
            passed = {
                wire: min(1.0, wire.bottleneck.rate / load.frame_bytes) if load.frame_bytes else 1.0
                for wire, load in loads.items()
            }
            if all(abs(share / before.get(wire, 1.0) - 1) < _SETTLED for wire, share in passed.items()):
                break
            passed = {wire: (share * before.get(wire, share)) ** 0.5 for wire, share in passed.items()}
        return loads, passed

    def _spread(self, streams: list[_Stream], passed: dict[Wire, float]) -> dict[Wire, _Load]:
        loads: defaultdict[Wire, _Load] = defaultdict(_Load)
        for account in self._accounts:
            account.delivering = 0.0
        for stream in streams:
            flow = stream.account.flow
            rate = stream.account.offering / flow.streams
            source: Flow | Wire = flow
            evenness = 1 / flow.streams if flow.pattern == "even" else 0.0
            for (wire, peer), overhead in zip(stream.hops, stream.overheads, strict=True):
                load = loads[wire]
                header = wire.node.data_headers.get(wire.port.index, b"")
                load.packets += rate
                frame = flow.size + overhead + len(header) + ETHERNET_HEADER
                load.frame_bytes += rate * frame
                load.sources[source].append(Arrivals(rate, evenness))
                share = passed.get(wire, 1.0)
                load.towards[peer] += rate * share
                if share < 1:  # a full link spaces what it passes evenly
                    source, evenness = wire, rate * share * frame / wire.bottleneck.rate
                rate *= share * (1 - wire.egress.loss)
                evenness *= 1 - wire.egress.loss
            if stream.arrives:
                stream.account.delivering += rate
        return loads

    def _apply(self, loads: dict[Wire, _Load], passed: dict[Wire, float]) -> None:
        now = self._agenda.now
        for wire in self._loaded | loads:
            load = loads.get(wire) or _Load()
            size = load.frame_bytes / load.packets if load.packets else inf
            wire.bottleneck.set_inflow(now, load.frame_bytes, size, load.idle_gaps)
            self.riding.set_data(wire, load.packets, load.towards, passed)
        self._loaded, self._passed = loads, passed
        for account in self._accounts:
            if account.offering and not account.delivering:
                account.silent_since = now if account.silent_since is None else account.silent_since
            else:
                self._end_silence(account)

    def _end_silence(self, account: _Account) -> None:
        now = self._agenda.now
        if account.silent_since is not None and now - account.silent_since >= account.flow.interval:
            self._simulation.timeline.gap(now, account.flow.id, account.silent_since, now)
        account.silent_since = None

    def _account(self) -> None:
        elapsed, self._accounted_until = self._agenda.now - self._accounted_until, self._agenda.now
        for account in self._accounts:
            account.offered += account.offering * elapsed
            account.delivered += account.delivering * elapsed
        for wire, load in self._loaded.items() if self._carried and elapsed else ():
            carried, passed = self._carried[wire], self._passed[wire]
            carried.sent_bytes += load.frame_bytes * passed * elapsed
            carried.sent_packets += load.packets * passed * elapsed
            carried.dropped_packets += load.packets * (1 - passed) * elapsed
            for peer, packets in load.towards.items():
                if packets and wire.reaches(peer):
                    arriving = packets * (1 - wire.egress.loss) * load.frame_bytes / load.packets
                    self._carried[peer].received_bytes += arriving * elapsed

    def counters(self, node: Node) -> dict[int, LinkCounters]:
        """They count flows alone, and neither probes nor routing packets."""
        self._account()
        wires = self._simulation.wires
        return {
            port.index: LinkCounters(*map(int, vars(self._carried[wires[port.index]]).values()))
            for port in node.plan.ports
        }

    def sample(self) -> None:
        self._account()
        now, timeline = self._agenda.now, self._simulation.timeline
        for account in self._accounts:
            timeline.flow(now, account.flow.id, round(account.offered), round(account.delivered))
        for probe in self._probes:
            timeline.flow(now, probe.flow.id, probe.finished, probe.delivered)

    def finish(self) -> None:
        for account in self._accounts:
            self._end_silence(account)
        for probe in self._probes:
            probe.end_gap(min(self._agenda.now, probe.flow.stop))
