"""Plans the routers, and has routerd judge their configurations."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from typing import cast

from routebench.model import addressing, limits
from routebench.model.document import locate
from routebench.model.layers import Layers, for_router, select
from routebench.model.links import DEFAULT_MTU, DEFAULT_SPEED, End, free_name
from routebench.model.own.node import OWN, OwnNode
from routebench.model.plan import ImplName, Port, RouterPlan, Station
from routebench.model.scenario import Point
from routebench.model.schema import Section
from routerd import sections
from routerd.core.address import Family, Prefix, address_size
from routerd.core.config import TOS_BYTES, External, InterfaceConfig, ProtocolName, RouterConfig
from routerd.core.settings import Place, SettingError


@dataclass(frozen=True)
class Draft:
    """A router, but for the protocol and implementation that each run chooses."""

    plan: RouterPlan
    layers: Layers
    ends: list[End]

    def finish(self, protocol: str, impl: ImplName) -> RouterPlan:
        config = replace(self.plan.config, protocol=cast(ProtocolName, protocol))
        return replace(self.plan, impl=self.layers.values.get("impl", impl), config=config)


def layers_of(point: Point) -> Iterator[tuple[str, Layers]]:
    spec, topology = point.spec, point.topology.spec
    own: dict[str, list[tuple[Place, Section]]] = {name: [] for name in topology.routers}
    for word in sorted(spec.routers, key=lambda word: (word in own, word != "all")):
        for name in select(word, own, ("routers", word)):
            own[name].append((("routers", word), spec.routers[word]))
    for name, router in topology.routers.items():
        layers = for_router(
            [
                (("topology", "router_defaults"), topology.router_defaults),
                (("router_defaults",), spec.router_defaults),
                (("topology", "routers", name), router),
                *own[name],
            ]
        )
        layers.settings.insert(0, (("settings",), spec.settings or {}))
        yield name, layers


def _station(name: str, number: int, ends: list[End], index: int, family: Family, mtu: int) -> Station:
    gateway = free_name(len(ends), {end.port.name for end in ends})
    subnet = addressing.prefix("station", family, number)

    def port(interface: str, offset: int) -> Port:
        own = index + offset
        address = addressing.host(subnet, offset + 1)
        return Port(
            name, -1, interface, own, addressing.mac(own), address, addressing.link_local(family, own), mtu
        )

    return Station(port(gateway, 0), port("eth0", 1))


def _externals(layers: Layers, family: Family, used: int) -> tuple[External, ...]:
    written: int | tuple[External, ...] = layers.values.get("externals", ())
    place = layers.places.get("externals", ())
    if used + (written if isinstance(written, int) else len(written)) > limits.EXTERNALS:
        raise SettingError(place, f"the lab is over the limit of {limits.EXTERNALS:,} externals; use fewer")
    if isinstance(written, int):
        return tuple(External(addressing.prefix("external", family, used + n)) for n in range(written))
    seen = set()
    for index, external in enumerate(written):
        for key, address in (("prefix", external.prefix.network), ("forwarding", external.forwarding)):
            if address and len(address) != address_size(family):
                raise SettingError((*place, index, key), f"this is not {family}; change it, or set family")
        if external.prefix in seen:
            raise SettingError((*place, index), f"{external.prefix} is listed twice; remove one")
        seen.add(external.prefix)
    return written


def plan_own_node(
    point: Point, node: OwnNode, number: int, ports: tuple[Port, ...], start: float
) -> RouterPlan:
    """Its `config` is empty, since routebench configures nothing in it."""
    family = point.spec.family
    address = node.address(family) or bytes(address_size(family))
    protocol = cast(ProtocolName, point.spec.protocol[0])
    config = RouterConfig(addressing.router_id(number), protocol, (), family)
    return RouterPlan(
        node.name, number, OWN, start, Prefix(address, len(address) * 8), ports, config, own=node
    )


def draft_routers(point: Point, ends: dict[str, list[End]], with_station: Collection[str]) -> list[Draft]:
    spec = point.spec
    ports = [end.port for own in ends.values() for end in own]
    station_mtu = max([DEFAULT_MTU, *(port.mtu for port in ports)])
    costed = {name for own in ends.values() for end in own for name in end.layers.values.get("tos_cost", ())}
    drafts, externals = [], 0
    for number, (name, layers) in enumerate(layers_of(point), 1):
        values = layers.values
        if values.get("start", 0.0) >= spec.duration:
            raise SettingError(
                layers.places["start"],
                f"the run ends at {spec.duration:g}s, before {name!r} starts; lower start or raise duration",
            )
        if node := point.nodes.get(name):
            if not node.is_host:
                own_ports = tuple(end.port for end in ends[name])
                plan = plan_own_node(point, node, number, own_ports, values.get("start", 0.0))
                drafts.append(Draft(plan, layers, ends[name]))
            continue
        interfaces = [end.interface(values.get("priority", 1)) for end in ends[name]]
        areas = [interface.area for interface in interfaces]
        area = values.get("loopback_area", areas[0] if areas and 0 not in areas else 0)
        interfaces.insert(0, InterfaceConfig("lo", values.get("loopback_cost"), area=area, passive=True))
        station = None
        if name in with_station:
            index = addressing.FIRST_INDEX + len(ports) + 2 * (number - 1)
            station = _station(name, number, ends[name], index, spec.family, station_mtu)
            speed = values.get("station_speed", DEFAULT_SPEED)
            interfaces.append(InterfaceConfig(station.gateway.name, speed=speed, area=area, passive=True))
        config = RouterConfig(
            router_id=values.get("router_id", addressing.router_id(number)),
            protocol=cast(ProtocolName, spec.protocol[0]),
            interfaces=tuple(interfaces),
            family=spec.family,
            profile=spec.profile,
            externals=_externals(layers, spec.family, externals),
            settings=layers.merged_settings(),
            types_of_service=tuple(name for name in TOS_BYTES if name in costed),
        )
        externals += len(config.externals)
        loopback = addressing.prefix("loopback", spec.family, number)
        own_ports = tuple(end.port for end in ends[name])
        plan = RouterPlan(
            name, number, "builtin", values.get("start", 0.0), loopback, own_ports, config, station
        )
        drafts.append(Draft(plan, layers, ends[name]))
    _check_router_ids(point, [draft for draft in drafts if not draft.plan.own])
    return drafts


def _check_router_ids(point: Point, drafts: list[Draft]) -> None:
    """A duplicate is a fault that people study, so it is only warned of."""
    owners: dict[int, Draft] = {}
    for draft in drafts:
        router_id, places = draft.plan.config.router_id, draft.layers.places
        if router_id == 0:
            raise SettingError(places["router_id"], "0.0.0.0 is not a router ID; choose another")
        other = owners.setdefault(router_id, draft)
        if other is not draft:
            point.warn(
                places.get("router_id") or other.layers.places["router_id"],
                f"{other.plan.name!r} and {draft.plan.name!r} share the router ID {IPv4Address(router_id)}",
            )


def check_types_of_service(drafts: Collection[Draft], protocol: str, family: Family) -> None:
    """Before `validate`, which would name a router, where the fault is in a link."""
    places = (
        end.layers.places.get("tos_cost") for draft in drafts if not draft.plan.own for end in draft.ends
    )
    place = next(filter(None, places), None)
    if place and (problem := sections.why_no_types_of_service(protocol, family)):
        raise SettingError(place[:-1], problem)


def validate(point: Point, draft: Draft, config: RouterConfig, passed: set[str]) -> None:
    """`passed` remembers configurations, since most of a sweep's are alike."""
    settings = [config.settings, *(interface.settings for interface in config.interfaces)]
    key = repr((config, settings))
    if key in passed:
        return
    try:
        sections.validate(config)
    except SettingError as error:
        place = _written_place(point, draft, config, error)
        raise SettingError(place, error.problem) from None
    passed.add(key)


def _fails_alike(config: RouterConfig, interfaces: list[InterfaceConfig], error: SettingError) -> bool:
    try:
        sections.validate(replace(config, interfaces=tuple(interfaces)))
    except SettingError as other:
        return other.problem == error.problem
    return False


def _written_place(point: Point, draft: Draft, config: RouterConfig, error: SettingError) -> Place:
    """Where the scenario holds the value that routerd refused, given its place in the configuration."""
    place = error.place[2:] if error.place[:1] == ("interfaces",) else error.place
    router = ("topology", "routers", draft.plan.name)
    loopback, *others = config.interfaces
    # routerd does not say on which interface; find the one that fails by itself.
    culprits: list[Layers] = []
    if not _fails_alike(config, [loopback], error):
        pairs = zip(draft.ends, others, strict=False)
        culprits = [end.layers for end, own in pairs if _fails_alike(config, [loopback, own], error)][:1]
    if not place:
        return router
    key = str(place[0])
    if key != "settings":
        for layers in (*culprits, draft.layers):
            if found := layers.places.get(key) or layers.places.get(f"loopback_{key}"):
                return (*found, *place[1:])
        return (key,) if key in point.data else router
    candidates = [base for layers in (draft.layers, *culprits) for base, _ in layers.settings]
    # The layer that spells out most of the place; among equals, the one that wins.
    depth, _, base = max(
        (locate(point.data, (*base, *place[1:]))[1] - len(base), rank, base)
        for rank, base in enumerate(candidates)
    )
    return (*base, *place[1:]) if depth > 0 else router
