"""Four routers in the simulator, with every packet recorded and open to damage."""

import os
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from routebench.backends.sim.simulation import Simulation
from routebench.model.plan import Plan
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routebench.model.timeline_header import timeline_header
from routebench.record.timeline import TimelineWriter
from routerd.core.messages import Channel, Packet

_TOPOLOGY = {
    "routers": {"a": {}, "b": {}, "c": {}, "d": {"externals": 2}},
    "links": [{"ends": ["a", "b", "c"]}, {"ends": ["a", "d"], "area": 1}, {"ends": ["c", "d"], "area": 1}],
}
_KEYS = {"keys": [{"secret": "fuzz"}]}
_OSPF = {"wait": "200ms"}
_OSPF_EXTRAS = _OSPF | {
    "graceful_restart": {"enabled": True, "period": "5s"},
    "opaque_lsas": [{"type": 200, "data": "0a0b0c0d"}],
    "do_not_age": True,
    "max_forming": 1,
    "min_ls_arrival": "100ms",
    "retransmit_backoff": {"max": "2s"},
    "spf": {"lfa": True},
}
_VIRTUAL_LINK = {
    near: {"settings": {"ospf": {"virtual_links": [{"area": 1, "neighbor": far}]}}}
    for near, far in (("a", "10.255.0.4"), ("d", "10.255.0.1"))
}
_STUB_AREA = {
    "settings": {"ospf": _OSPF | {"areas": [{"id": 1, "type": "stub"}]}},
    "routers": {"d": {"externals": 0}, "b": {"externals": 2}},
}
_NBMA = {"link_defaults": {"network": "nbma"}}


def _lab(protocol: str, family: str, section: dict | None = None, **keys) -> dict:
    return {"protocol": protocol, "family": family, "settings": {protocol: section or {}}, **keys}


def _ospf_labs(family: str) -> list[dict]:
    return [
        _lab("ospf", family, _OSPF),
        _lab("ospf", family, _OSPF_EXTRAS),
        _lab("ospf", family, _OSPF, routers=_VIRTUAL_LINK),
        _lab("ospf", family, **_STUB_AREA),
        _lab("ospf", family, _OSPF, **_NBMA),
    ]


def _bfd_lab(protocol: str, family: str, **bfd) -> dict:
    return _lab(protocol, family, settings={"bfd": {"interval": "500ms", **bfd}, "ospf": _OSPF})


LABS = {
    "rip": [
        _lab("rip", "ipv4"),
        _lab("rip", "ipv6"),
        _lab("rip", "ipv4", _KEYS),
        _lab("rip", "ipv6", {"hold_down": "3s", "max_paths": 1}, **_NBMA),
    ],
    "ospfv2": [*_ospf_labs("ipv4"), _lab("ospf", "ipv4", _OSPF | _KEYS)],
    "ospfv3": _ospf_labs("ipv6"),
    "eigrp": [
        _lab("eigrp", "ipv4"),
        _lab("eigrp", "ipv6", {"metric": "wide", "variance": 2}),
        _lab("eigrp", "ipv4", {"metric": "wide", "k2": 1, "k4": 1, "k5": 1, "active_time": "4s"}, **_NBMA),
        _lab(
            "eigrp",
            "ipv6",
            {"k2": 1, "k5": 1},
            routers={"b": {"settings": {"eigrp": {"stub": ["connected"]}}}},
        ),
        _lab("eigrp", "ipv4", _KEYS),
    ],
    "dopt": [
        _lab("dopt", "ipv6", {"hello": "500ms"}),
        _lab("dopt", "ipv6", {"hello": "500ms", "mode": "thesis"}),
        _lab("dopt", "ipv6", {"hello": "500ms", "loss_weight": 10, "window": 2}, **_NBMA),
    ],
    "bfd": [
        _bfd_lab("rip", "ipv4"),
        _bfd_lab("eigrp", "ipv6", echo=True),
        _bfd_lab("ospf", "ipv4", demand=True),
        _bfd_lab("rip", "ipv6", demand=True, echo=True),
    ],
}


def plan_of(keys: dict) -> Plan:
    scenario = load_scenario({"topology": _TOPOLOGY, "profile": "fast", "duration": "10h", **keys})
    return plan_runs(scenario, backend="sim")[0]


@cache
def plans_of(engine: str) -> list[Plan]:
    return [plan_of(keys) for keys in LABS[engine]]


class Heard(NamedTuple):
    sender: str
    receiver: str
    packet: Packet  # as it was sent


class Lab(Simulation):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, TimelineWriter(Path(os.devnull), timeline_header(plan)))
        self.sent = 0
        # The latest few packets of each kind and length, so that hellos do not crowd out the rest.
        self.heard: dict[tuple[Channel, bytes, int], deque[Heard]] = defaultdict(lambda: deque(maxlen=16))
        self.intercept: Callable[[Heard], bool] | None = None  # True keeps the packet from arriving
        self.tamper = self._overhear

    def _overhear(self, sender: str, receiver: str, packet: Packet) -> tuple[float, ...]:
        self.sent += 1
        heard = Heard(sender, receiver, packet)
        self.heard[packet.channel, packet.payload[:2], len(packet.payload)].appendleft(heard)
        return () if self.intercept and self.intercept(heard) else (0.0,)

    def as_received(self, heard: Heard) -> Packet:
        """No two routers here share more than one link."""
        sender, receiver, packet = heard
        wires = (self.wires[port.index] for port in self.plan.router[receiver].ports)
        wire = next(wire for wire in wires if any(peer.node.name == sender for peer in wire.peers))
        return replace(
            packet,
            interface=wire.port.index,
            source_port=packet.source_port or packet.channel.port,
            destination_port=packet.destination_port or packet.channel.port,
        )

    def deliver(self, receiver: str, packet: Packet) -> None:
        self.agenda.at(self.now, self.nodes[receiver].receive, packet)

    def run_for(self, seconds: float) -> None:
        self.run_until(self.now + seconds)

    def is_connected(self) -> bool:
        return all(
            other.loopback in node.table
            for node in self.nodes.values()
            for other in self.plan.routers
            if other.name != node.name
        )

    def converge(self) -> None:
        deadline = self.now + 120
        self.run_for(0.25)
        while not self.is_connected():
            assert self.now < deadline, "some router has no route to another"
            self.run_for(0.25)
