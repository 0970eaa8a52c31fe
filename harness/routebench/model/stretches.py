"""Routers that are `plain`: they forward IPv6 by static routes, and speak no protocol.

A row of them between two dopt routers is a stretch. Those two reach each other through a tunnel, so to them
and to the judge a stretch is one link. The plan has that link, and keeps what is wired up as its `underlay`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from math import prod

from routebench.model import addressing
from routebench.model.conditions import Conditions
from routebench.model.layers import Layers
from routebench.model.plan import (
    Event,
    Hop,
    Impairment,
    LinkEvent,
    LinkPlan,
    Plan,
    Port,
    RouterEvent,
    RouterPlan,
    StretchEvent,
    Underlay,
)
from routebench.model.routers import layers_of
from routebench.model.scenario import Point
from routerd.core.address import format_address
from routerd.core.config import InterfaceConfig
from routerd.core.settings import Place, SettingError, merge
from routerd.dopt.packet import TUNNEL_OVERHEAD

_MOST_IN_A_ROW = 254  # by the tunnel's hop limit
_FOR_THE_PROTOCOL = ("cost", "area", "priority", "passive", "network", "settings")


def with_stretches(point: Point, plan: Plan) -> Plan:
    """`plan` has every router as one that runs the protocol. A lab with no plain router is unchanged."""
    _refuse_written_tunnels(plan)
    plain = {name: layers for name, layers in layers_of(point) if layers.values.get("plain")}
    if not plain:
        return plan
    _check_routers(plan, plain)
    _check_links(point, plain)
    _check_flows(plan, plain)
    wired = _stretches_last(plan, plain)
    links = [link for link in wired.links if not _touches(link, plain)]
    routers = {router.name: router for router in wired.routers if router.name not in plain}
    stations = [router.station.port.index for router in wired.routers if router.station]
    indexes = count(max([*wired.port, *stations]) + 1)
    paths: dict[int, tuple[Hop, ...]] = {}
    for number, there in enumerate(_rows(wired, plain), len(wired.links)):
        subnet, ports = addressing.prefix("link", plan.family, number), []
        for position, hops in enumerate((there, tuple(Hop(far, near) for near, far in reversed(there)))):
            index, router = next(indexes), routers[hops[0].near.router]
            port = Port(
                router=router.name,
                link=len(links),
                name=_tunnel_name(router),
                index=index,
                mac=addressing.mac(index),
                address=addressing.host(subnet, position + 1),
                link_local=addressing.link_local(plan.family, index),
                mtu=min(end.mtu for hop in hops for end in hop) - TUNNEL_OVERHEAD,
                egress=_in_series([hop.near.egress for hop in hops]),
            )
            routers[router.name] = _with_tunnel(wired, router, port, hops)
            paths[index] = hops
            ports.append(port)
        links.append(_tunnel_link(wired, ports, there))
    underlay = Underlay(wired.routers, wired.links, wired.events, paths)
    joined = replace(plan, routers=tuple(routers.values()), links=tuple(links), underlay=underlay)
    warnings = tuple(dict.fromkeys([*plan.warnings, *point.warnings]))
    return replace(joined, events=tuple(_events(point, joined, plain)), warnings=warnings)


def _touches(link: LinkPlan, plain: Mapping[str, Layers]) -> bool:
    return any(port.router in plain for port in link.ports)


def _refuse_written_tunnels(plan: Plan) -> None:
    for router in plan.routers:
        if any("remote" in (each.settings.get("dopt") or ()) for each in router.config.interfaces):
            raise SettingError(
                ("topology",),
                "a lab gives dopt's local and remote itself; remove them, and put routers with "
                "plain: true between the two ends",
            )


def _check_routers(plan: Plan, plain: Mapping[str, Layers]) -> None:
    for name, layers in plain.items():
        place, ports = layers.places["plain"], plan.router[name].ports
        if plan.protocol != "dopt" or plan.impl != "builtin":
            raise SettingError(place, "only the built-in dopt crosses plain routers; use protocol: dopt")
        if plan.backend not in ("netns", "sim"):
            raise SettingError(place, f"{plan.backend} has no plain routers; use --backend netns or sim")
        if len(ports) != 2 or any(plan.links[port.link].lan for port in ports):
            raise SettingError(
                place, f"plain routers stand in a row between two others; give {name} two links, and no LAN"
            )
        written = [*layers.places.items(), *(("settings", where) for where, _ in layers.settings[1:])]
        for key, where in written:
            if key != "plain" and "router_defaults" not in where and where[:2] != ("routers", "all"):
                raise SettingError(where, f"{name} is plain, and runs no protocol; remove {key}")


def _check_links(point: Point, plain: Mapping[str, Layers]) -> None:
    for number, spec in enumerate(point.topology.spec.links):
        for key in _FOR_THE_PROTOCOL if all(end in plain for end in spec.ends) else ():
            if getattr(spec, key) is not None:
                point.warn(("topology", "links", number, key), "has no effect between two plain routers")


def _check_flows(plan: Plan, plain: Mapping[str, Layers]) -> None:
    for flow in plan.flows:
        for name in {flow.source, flow.target} & plain.keys():
            raise SettingError(
                ("probes" if flow.probe else "traffic",),
                f"{name} is plain, and has no station; name routers that run dopt",
            )


def _stretches_last(plan: Plan, plain: Mapping[str, Layers]) -> Plan:
    """So that any other link has one number, in the plan and in its underlay. A stretch's links are given
    room for the tunnel's headers."""
    ordered = sorted(plan.links, key=lambda link: _touches(link, plain))
    number = {link.id: place for place, link in enumerate(ordered)}

    def moved(ports: Sequence[Port]) -> tuple[Port, ...]:
        return tuple(
            replace(
                port,
                link=number[port.link],
                mtu=port.mtu + TUNNEL_OVERHEAD * _touches(plan.links[port.link], plain),
            )
            for port in ports
        )

    return replace(
        plan,
        routers=tuple(replace(router, ports=moved(router.ports)) for router in plan.routers),
        links=tuple(replace(link, id=number[link.id], ports=moved(link.ports)) for link in ordered),
        events=tuple(
            replace(each, links=tuple(number[link] for link in each.links))
            if isinstance(each, LinkEvent)
            else each
            for each in plan.events
        ),
    )


def _rows(wired: Plan, plain: Mapping[str, Layers]) -> Iterator[tuple[Hop, ...]]:
    """Each stretch, in one of its directions."""

    def hop_from(near: Port) -> Hop:
        return Hop(near, next(port for port in wired.links[near.link].ports if port != near))

    crossed: set[str] = set()
    for port in wired.port.values():
        hops = [hop_from(port)]
        first = hops[0].far.router
        if port.router in plain or first not in plain or first in crossed:
            continue
        while (arrival := hops[-1].far).router in plain:
            crossed.add(arrival.router)
            hops.append(hop_from(next(out for out in wired.router[arrival.router].ports if out != arrival)))
        place = plain[first].places["plain"]
        if arrival.router == port.router:
            raise SettingError(
                place, f"this row of plain routers leads back to {port.router}; end it at another"
            )
        if len(hops) - 1 > _MOST_IN_A_ROW:
            raise SettingError(
                place, f"no packet crosses over {_MOST_IN_A_ROW} routers; make the row shorter"
            )
        yield tuple(hops)
    for name in (name for name in plain if name not in crossed):
        raise SettingError(plain[name].places["plain"], "this ring is all plain; let two routers run dopt")


def _in_series(steps: Sequence[Impairment]) -> Impairment:
    return Impairment(
        rate=min((step.rate for step in steps if step.rate), default=None),
        loss=1 - prod(1 - step.loss for step in steps),
        delay=sum(step.delay for step in steps),
        jitter=sum(step.jitter for step in steps),
    )


def _tunnel_name(router: RouterPlan) -> str:
    taken = {interface.name for interface in router.config.interfaces}
    return next(name for number in count() if (name := f"tunnel{number}") not in taken)


def _interface(wired: Plan, port: Port) -> InterfaceConfig:
    return next(each for each in wired.router[port.router].config.interfaces if each.name == port.name)


def _with_tunnel(wired: Plan, router: RouterPlan, tunnel: Port, hops: Sequence[Hop]) -> RouterPlan:
    """The tunnel takes the place, and the settings, of the router's port on the stretch."""
    port = hops[0].near
    written = _interface(wired, port)
    if written.network != "point-to-point":
        raise SettingError(
            ("topology",), f"a stretch is point-to-point; remove network from {wired.links[port.link].label}"
        )
    ends = {"local": port.address.address, "remote": hops[-1].far.address.address}
    interface = replace(
        written,
        name=tunnel.name,
        speed=min(_interface(wired, hop.near).speed for hop in hops),
        delay=tunnel.egress.delay,
        settings=merge(written.settings, {"dopt": {key: format_address(end) for key, end in ends.items()}}),
    )
    interfaces = tuple(interface if each.name == port.name else each for each in router.config.interfaces)
    ports = tuple(tunnel if each == port else each for each in router.ports)
    return replace(router, ports=ports, config=replace(router.config, interfaces=interfaces))


def _tunnel_link(wired: Plan, ports: Sequence[Port], hops: Sequence[Hop]) -> LinkPlan:
    inner = [wired.links[hop.near.link] for hop in hops]
    slowest = min(inner, key=lambda link: min(port.egress.rate or float("inf") for port in link.ports))
    label = "-".join([ports[0].router, *(hop.far.router for hop in hops)])
    priority = any(link.control_priority for link in inner)
    return LinkPlan(ports[0].link, label, tuple(ports), False, slowest.queue, priority)


def _place_of(point: Point, event: Event) -> Place:
    alike = [(index, spec) for index, spec in enumerate(point.spec.events) if spec.do == event.action]
    return ("events", min(alike, key=lambda each: abs(each[1].at - event.at))[0])


def _events(point: Point, plan: Plan, plain: Mapping[str, Layers]) -> Iterator[Event]:
    """An event inside a stretch becomes what it makes of the tunnel."""
    assert plan.underlay
    wired, paths = plan.wired, plan.underlay.paths
    conditions, failed = Conditions.of(wired), set[str]()

    def passes(hop: Hop) -> bool:
        near, far = map(conditions.port, hop)
        return near.state == far.state == "up" and not near.muted and hop.far.router not in failed

    for event in wired.events:
        if isinstance(event, LinkEvent) and any(_touches(wired.links[link], plain) for link in event.links):
            if event.action == "shutdown" or event.cost or event.mtus:
                raise SettingError(
                    _place_of(point, event),
                    f"{event.target} is in a stretch of plain routers, which takes no shutdown, cost or mtu; "
                    "use down, blackhole, or set with rate, loss or delay",
                )
            conditions.apply(event)
            touched = set(event.links)
        elif not isinstance(event, LinkEvent) and event.target in plain:
            if not isinstance(event, RouterEvent) or event.action not in ("fail", "recover"):
                raise SettingError(
                    _place_of(point, event),
                    f"{event.target} is plain, and has no daemon; use fail or recover",
                )
            (failed.add if event.action == "fail" else failed.discard)(event.target)
            touched = {port.link for port in wired.router[event.target].ports}
        else:
            yield event
            continue
        ends = {index: hops for index, hops in paths.items() if any(hop.near.link in touched for hop in hops)}
        yield StretchEvent(
            at=event.at,
            action="set",
            target=event.target,
            links=tuple(dict.fromkeys(plan.port[index].link for index in ends)),
            egress={
                index: _in_series([conditions.egress(hop.near) for hop in hops])
                for index, hops in ends.items()
            },
            inner=event,
            unheard=frozenset(index for index, hops in ends.items() if not all(map(passes, hops))),
        )
