"""Simulated OSPF labs, and what the tests ask of them."""

from collections import defaultdict
from itertools import pairwise

import pytest

from routerd.core.address import Prefix
from routerd.core.messages import Packet
from routerd.ospf import packet as wire
from routerd.ospf.lsa import LsaHeader, build_lsa
from routerd.ospf.lsa_body import ExternalBody, OpaqueBody
from tests.simulation import simulate

STRANGER = 0x09090909
SLOW_HELLOS = {"hello": "100s"}  # for tests that run for hours
both_families = pytest.mark.parametrize("family", ["ipv4", "ipv6"])


def lab(topology, family="ipv4", profile="fast", seed=1, pcap_folder=None, ospf=None, **scenario):
    """`topology` is a bundled name, a mapping, or links like ["a b", {"ends": "b c d", "area": 1}]."""
    if isinstance(topology, list):
        links = [{"ends": link} if isinstance(link, str) else link for link in topology]
        links = [link | {"ends": link["ends"].split()} for link in links]
        topology = {"routers": sorted({end for link in links for end in link["ends"]}), "links": links}
    scenario["settings"] = {"ospf": ospf or {}} | scenario.get("settings", {})
    fixed = {"topology": topology, "protocol": "ospf", "family": family, "profile": profile, "duration": "6h"}
    return simulate(fixed | scenario, seed, pcap_folder)


def converged(topology, *arguments, within=100, **options):
    """A lab whose first flooding is over."""
    sim = lab(topology, *arguments, **options)
    settle(sim, within)
    return sim


def with_ospf(**settings):
    """For one router, or one link."""
    return {"settings": {"ospf": settings}}


def engine(sim, name):
    return sim.router(name).engine


def router_id(sim, name):
    return sim.nodes[name].plan.config.router_id


def loopback(sim, name):
    return str(sim.nodes[name].plan.loopback)


def counter(sim, name, which):
    return sim.router(name).context.counters[which]


def notes(sim, kind, router=None, since=0.0):
    return [
        {"at": at, "router": name, **fields}
        for at, name, found, fields in sim.notes
        if found == kind and at >= since and router in (None, name)
    ]


def states(sim, name):
    return sorted(row["state"] for row in sim.show(name, "neighbors"))


def running(sim):
    return [name for name in sim.nodes if sim.router(name)]


def lsas(sim, name, kind=None, origin=None):
    """The LSAs in force at a router, by the name of their type and of their router."""
    return [
        lsa
        for _, lsa in engine(sim, name).database
        if not lsa.flushed
        and kind in (None, lsa.describe(0)["type"])
        and (origin is None or lsa.router == router_id(sim, origin))
    ]


def _instances(store):
    return {key: (lsa.sequence, lsa.checksum, lsa.flushed) for key, lsa in store.lsas.items()}


def databases_agree(sim):
    """Across every adjacency, in each scope that it carries, with nothing left to send."""
    sides = defaultdict(dict)
    for name in running(sim):
        for neighbor in engine(sim, name).neighbors():
            interface = neighbor.interface
            if neighbor.state.label not in ("Full", "2-Way") or neighbor.retransmitter.unacknowledged:
                return False
            stores = [interface.store, interface.area.store]
            stores += [engine(sim, name).database.external] * interface.carries_externals
            link = "virtual" if interface.virtual_link else sim.wires[interface.id].port.link
            pair = frozenset((router_id(sim, name), neighbor.router_id))
            sides[link, pair][name] = [_instances(store) for store in stores]
    return all(len(side) == 2 and side.popitem()[1] == side.popitem()[1] for side in sides.values())


def reaches_all(sim):
    routes, paths = sim.loopback_routes(), sim.shortest_paths()
    return all(routes[name].keys() == paths[name].keys() for name in paths)


def is_right(sim):
    """For one area."""
    return sim.loopback_routes() == sim.shortest_paths()


def settle(sim, within=100):
    """Until all reach each other, and every throttle has run out."""
    sim.wait(lambda: running(sim) and reaches_all(sim) and databases_agree(sim), within, step=0.25)
    sim.run_for(11)
    sim.wait(lambda: reaches_all(sim) and databases_agree(sim), within, step=0.25)


class Tap:
    """Records OSPF packets. `lose(sent)` says which never arrive."""

    def __init__(self, sim, lose=lambda sent: False):
        self.sim, self.lose, self.sent = sim, lose, []
        sim.tamper = self._carry

    def _carry(self, sender, receiver, packet):
        if packet.channel is not wire.CHANNEL:
            return [0.0]
        self.sent.append(Sent(self.sim.now, sender, receiver, packet))
        return [] if self.lose(self.sent[-1]) else [0.0]

    def of(self, kind, sender=None):
        return [sent for sent in self.sent if sent.is_a(kind) and sender in (None, sent.sender)]

    def gaps(self, kind, sender):
        times = [sent.at for sent in self.of(kind, sender)]
        return [round(later - earlier, 6) for earlier, later in pairwise(times)]


class Sent:
    def __init__(self, at, sender, receiver, packet):
        self.at, self.sender, self.receiver, self.packet = at, sender, receiver, packet
        self.message = wire.decode(packet.payload, packet.source, packet.destination)
        self.body = self.message.body

    def is_a(self, kind):
        return isinstance(self.body, kind)

    @property
    def headers(self):
        return [LsaHeader(self.message.version, data, 0) for data in getattr(self.body, "lsas", ())]


def facing(sim, sender, receiver):
    """The two ends of the first link between them, as the engines' interfaces."""
    for each in sim.wires.values():
        for peer in each.peers:
            if (each.node.name, peer.node.name) == (sender, receiver):
                return (engine(sim, end.node.name).interfaces[end.port.index] for end in (each, peer))


def deliver(sim, sender, receiver, payload, destination=None):
    near, far = facing(sim, sender, receiver)
    sim.inject(receiver, Packet(wire.CHANNEL, far.id, near.source, destination or far.source, payload))


def send_as(sim, sender, receiver, body):
    """Hand `receiver` a packet that looks as if its neighbour had sent it."""
    near, far = facing(sim, sender, receiver)
    deliver(sim, sender, receiver, near.seal(body, far.source))


def flood_as(sim, sender, receiver, *instances):
    send_as(sim, sender, receiver, wire.Update([lsa.data for lsa in instances]))


def line(*areas):
    """a, b, c..., with a link in each of these areas."""
    return [
        {"ends": " ".join(pair), "area": area} for pair, area in zip(pairwise("abcdefg"), areas, strict=False)
    ]


def metric(sim, name, prefix):
    return next((row["metric"] for row in sim.show(name, "routes") if row["prefix"] == prefix), None)


def router_lsa(sim, name, origin):
    [lsa] = lsas(sim, name, "router", origin)
    return lsa


def reissued(lsa, sequence, body=None, age=0):
    return build_lsa(lsa.version, lsa.key, sequence, body or lsa.body, 0, lsa.options, age)


def stranger(sim, number=1, sequence=1, age=0, ls_type=None):
    """An LSA from a router that is not in the lab: an external, or of `ls_type`."""
    version = 2 if sim.plan.family == "ipv4" else 3
    body = (
        OpaqueBody(bytes(4))
        if ls_type
        else ExternalBody(Prefix(bytes(4 if version == 2 else 16), 0), sequence)
    )
    key = (ls_type or (5 if version == 2 else 0x4005), number, STRANGER)
    return build_lsa(version, key, sequence, body, 0, age=age)


def strangers(sim, name):
    return [lsa for lsa in lsas(sim, name) if lsa.router == STRANGER]


def mismatches(sim):
    return {(note["router"], note["what"]) for note in notes(sim, "mismatch")}
