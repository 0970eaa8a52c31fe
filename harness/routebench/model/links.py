"""Plans the links: ports, addresses, impairments and each end's interface configuration."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

from routebench.model import addressing
from routebench.model.layers import Layers, check_ends, for_end
from routebench.model.own.ports import check_interfaces, ports_as_written
from routebench.model.plan import Impairment, LinkPlan, Port, Queue
from routebench.model.scenario import Point
from routebench.model.schema import IPV6_LEAST_MTU, UNLIMITED, LinkSpec, Section
from routerd.core.config import InterfaceConfig, TosCost
from routerd.core.settings import Place, SettingError

DEFAULT_MTU = 1500
DEFAULT_SPEED = 1e9


@dataclass(frozen=True)
class End:
    port: Port
    link: LinkPlan
    layers: Layers

    def interface(self, router_priority: int) -> InterfaceConfig:
        values = self.layers.values
        network = values.get("network", "broadcast" if self.link.lan else "point-to-point")
        others = [port for port in self.link.ports if port is not self.port] if network == "nbma" else []
        return InterfaceConfig(
            name=self.port.name,
            cost=values.get("cost"),
            speed=values.get("speed") or self.port.egress.rate or DEFAULT_SPEED,
            delay=self.port.egress.delay,
            area=values.get("area", 0),
            network=network,
            priority=values.get("priority", router_priority),
            passive=values.get("passive", False),
            neighbors=tuple(port.link_local or port.address.address for port in others),
            settings=self.layers.merged_settings(),
            tos_cost=TosCost(**values["tos_cost"]) if "tos_cost" in values else None,
        )


def impair(before: Impairment, values: Mapping[str, Any], place: Place) -> Impairment:
    rate = values.get("rate", before.rate)
    after = Impairment(
        rate=None if rate == UNLIMITED else rate,
        loss=values.get("loss", before.loss),
        delay=values.get("delay", before.delay),
        jitter=values.get("jitter", before.jitter),
    )
    if after.jitter > after.delay:
        raise SettingError(place, "the jitter is more than the delay; raise delay or lower jitter")
    return after


def _labels(links: list[LinkSpec]) -> list[str]:
    """Parallel links without names are r1-r2#1, r1-r2#2."""
    plain = ["-".join(link.ends) for link in links]
    totals = Counter(frozenset(link.ends) for link in links)
    seen: Counter[frozenset[str]] = Counter()
    labels = []
    for link, label in zip(links, plain, strict=True):
        ends = frozenset(link.ends)
        seen[ends] += 1
        labels.append(link.name or (f"{label}#{seen[ends]}" if totals[ends] > 1 else label))
    return labels


def _queue(layers: Layers, mtu: int) -> Queue:
    unit = layers.values.get("unit", "packets")
    frame = mtu + 14
    length = layers.values.get("length", Queue.length * (frame if unit == "bytes" else 1))
    if unit == "bytes" and length < frame:
        raise SettingError(
            layers.places["length"], f"{length} bytes hold no full packet; use {frame} or more"
        )
    return Queue(length, unit)


def free_name(first: int, taken: set[str]) -> str:
    return next(name for number in count(first) if (name := f"eth{number}") not in taken)


def plan_links(point: Point) -> tuple[tuple[LinkPlan, ...], dict[str, list[End]]]:
    """The links, and each router's ends of them."""
    topology, family = point.topology.spec, point.spec.family
    defaults: list[tuple[Place, Section]] = [
        (("topology", "link_defaults"), topology.link_defaults),
        (("link_defaults",), point.spec.link_defaults),
    ]
    for place, section in defaults:
        check_ends(section, place, topology.routers, topology.routers)
    ends: dict[str, list[End]] = {name: [] for name in topology.routers}
    taken: dict[str, set[str]] = {name: set() for name in topology.routers}  # the names of interfaces
    for spec in topology.links:
        for name, interface in (spec.interfaces or {}).items():
            taken.get(name, set()).add(interface)
    links = []
    index = addressing.FIRST_INDEX
    for number, (spec, label) in enumerate(zip(topology.links, _labels(topology.links), strict=True)):
        place = ("topology", "links", number)
        check_ends(spec, place, spec.ends, topology.routers)
        subnet = addressing.prefix("link", family, number)
        layers = [for_end([*defaults, (place, spec)], name, topology.routers) for name in spec.ends]
        ports = []
        for position, (name, own) in enumerate(zip(spec.ends, layers, strict=True)):
            mtu = own.values.get("mtu", DEFAULT_MTU)
            if family == "ipv6" and mtu < IPV6_LEAST_MTU:
                raise SettingError(
                    own.places["mtu"], f"IPv6 needs an MTU of {IPV6_LEAST_MTU} or more; raise it"
                )
            ports.append(
                Port(
                    router=name,
                    link=number,
                    name=own.values.get("interfaces", free_name(len(ends[name]), taken[name])),
                    index=index,
                    mac=addressing.mac(index),
                    address=addressing.host(subnet, position + 1),
                    link_local=addressing.link_local(family, index),
                    mtu=mtu,
                    egress=impair(Impairment(), own.values, own.places.get("jitter", place)),
                )
            )
            taken[name].add(ports[-1].name)
            index += 1
        for port, own in zip(ports, layers, strict=True):
            if any(end.port.name == port.name for end in ends[port.router]):
                raise SettingError(
                    own.places.get("interfaces", place),
                    f"{port.router} has two interfaces named {port.name}; rename one",
                )
        ports = ports_as_written(point, ports, layers, place)
        shared, lan = layers[0], len(ports) > 2
        if lan and shared.values.get("network") == "point-to-point":
            raise SettingError(
                shared.places["network"], f"the LAN {label} needs broadcast or nbma; give it one"
            )
        queue = _queue(shared, max(port.mtu for port in ports))
        link = LinkPlan(number, label, tuple(ports), lan, queue, shared.values.get("control_priority", False))
        links.append(link)
        for port, own in zip(ports, layers, strict=True):
            ends[port.router].append(End(port, link, own))
    _warn_of_idle_defaults(point, ends)
    for name, node in point.nodes.items():
        check_interfaces(node, [end.port for end in ends[name]])
    return tuple(links), ends


def _warn_of_idle_defaults(point: Point, ends: dict[str, list[End]]) -> None:
    used = {place[:2] for own in ends.values() for end in own for place in end.layers.places.values()}
    for key in sorted(point.spec.link_defaults.model_fields_set - {"settings"}):
        if ("link_defaults", key) not in used:
            point.warn(("link_defaults", key), "has no effect, since no link is without a value of its own")
