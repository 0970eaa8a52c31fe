"""Small simulated labs, and ways to watch them."""

from typing import NamedTuple

from routerd.core.messages import Packet
from routerd.eigrp import packet as wire
from routerd.eigrp.interface import CHANNEL
from tests.simulation import simulate


def lab(topology="line2", seed=1, family="ipv4", pcap_folder=None, extra=None, **settings):
    """`topology` is a name, a mapping, or a list of links such as ("a", "b", cost)."""
    if isinstance(topology, list):
        links = [{"ends": list(link[:2]), "cost": link[2]} for link in topology]
        topology = {"routers": sorted({end for link in links for end in link["ends"]}), "links": links}
    scenario = {"topology": topology, "protocol": "eigrp", "family": family, "duration": "3600s"}
    return simulate(scenario | {"settings": {"eigrp": settings}} | (extra or {}), seed, pcap_folder)


def lan(*routers):
    return {"routers": list(routers), "links": [{"ends": list(routers)}]}


def own_settings(router, **settings):
    return {"routers": {router: {"settings": {"eigrp": settings}}}}


def entry(sim, router, destination):
    """The row of `show topology` for a router's loopback, or for a prefix."""
    prefix = str(sim.plan.router[destination].loopback) if destination in sim.nodes else destination
    return next((row for row in sim.show(router, "topology") if row["prefix"] == prefix), None)


def adjacent(sim, router):
    return sum(row["state"] == "up" for row in sim.show(router, "neighbors"))


def counter(sim, router, name):
    return sim.router(router).context.counters[name]


def noted(sim, name):
    return [(time, router, fields) for time, router, kind, fields in sim.notes if kind == name]


def down_reasons(sim, router):
    return [fields["reason"] for _, name, fields in noted(sim, "neighbor_down") if name == router]


def facing(sim, router, neighbor):
    """The two ports of the link between them."""
    for link in sim.plan.links:
        ports = {port.router: port for port in link.ports}
        if router in ports and neighbor in ports:
            return ports[router], ports[neighbor]
    raise LookupError(neighbor)


def source_of(port):
    return port.link_local or port.address.address


def inject(sim, sender, receiver, message):
    near, far = facing(sim, receiver, sender)
    payload = message if isinstance(message, bytes) else wire.encode(message)
    sim.inject(receiver, Packet(CHANNEL, near.index, source_of(far), source_of(near), payload))


def inject_next(sim, sender, receiver, opcode, *tlvs):
    """As the sender's next reliable packet."""
    near, far = facing(sim, receiver, sender)
    last = sim.router(receiver).engine.dual.links[near.index].neighbors[source_of(far)].received
    inject(sim, sender, receiver, wire.Message(opcode, 0, last + 1, 0, 1, tlvs))


class Seen(NamedTuple):
    time: float
    sender: str
    receiver: str
    destination: bytes
    size: int
    fields: dict

    @property
    def type(self):
        return self.fields["type"]

    def route(self, prefix):
        return next((each for each in self.fields.get("routes", ()) if each["prefix"] == str(prefix)), None)


class Tap(list):
    """Every EIGRP packet from now on. Those for which `drop` holds are listed, and lost."""

    def __init__(self, sim, drop=lambda seen: False):
        self.sim, self.drop = sim, drop
        sim.tamper = self._pass

    def _pass(self, sender, receiver, packet):
        if packet.channel is not CHANNEL:
            return [0.0]
        fields = wire.describe(packet.payload, packet.source, packet.destination)
        self.append(Seen(self.sim.now, sender, receiver, packet.destination, len(packet.payload), fields))
        return [] if self.drop(self[-1]) else [0.0]

    def about(self, destination, *types):
        prefix = self.sim.plan.router[destination].loopback
        return [seen for seen in self if seen.route(prefix) and (not types or seen.type in types)]


class LoopWatch:
    """Fails the moment that a change to any table closes a loop, for any prefix, along any branch.

    A hop counts while the router at its far end holds the adjacency. One that has dropped it cannot be
    asked to wait for the near end, which DUAL assumes; `strict` counts such hops too.
    """

    def __init__(self, sim, strict=False):
        self._sim, self._strict = sim, strict
        self._seen = {name: {} for name in sim.nodes}
        sim.after_step = self._check

    def _check(self, name):
        table, before = self._sim.nodes[name].table, self._seen[name]
        if table != before:
            self._seen[name] = dict(table)
            for prefix, hops in table.items():
                if hops != before.get(prefix):
                    assert not self._returns(name, prefix), f"{prefix} loops at {name} at {self._sim.now} s"

    def _returns(self, start, prefix):
        reached, waiting = set(), [start]
        while waiting:
            for hop in self._sim.nodes[waiting.pop()].table.get(prefix, ()):
                far = self._sim.plan.neighbor(*hop)
                if far.router not in reached and (self._strict or self._is_held(hop.interface, far)):
                    reached.add(far.router)
                    waiting.append(far.router)
        return start in reached

    def _is_held(self, index, far):
        router = self._sim.router(far.router)
        link = router and router.engine.dual.links.get(far.index)
        neighbor = link and link.neighbors.get(source_of(self._sim.plan.port[index]))
        return bool(neighbor and neighbor.up)
