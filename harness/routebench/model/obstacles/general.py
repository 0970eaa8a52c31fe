"""Obstacles that do not depend on the protocol, or that several protocols share."""

from collections import defaultdict
from collections.abc import Iterator
from ipaddress import IPv4Address
from math import isfinite

from routebench.model.obstacles.lab import End, Lab, Stage, distances, pieces
from routerd.core.address import format_address
from routerd.core.keys import Key, accepted_keys, sending_key

_HOP_LIMIT = 64  # of a station's packets
_NEED_DISTINCT_IDS = ("ospf", "bgp", "isis")


def obstacles(lab: Lab) -> Iterator[str]:
    for check in (_mtus, _total_loss, _keys, _limits, _router_ids, _forwarding_addresses):
        yield from check(lab)
    yield from lab.at_either_stage(lambda stage: _passive_ends(lab, stage))
    yield from lab.at_either_stage(lambda stage: _flows(lab, stage))


def _mtus(lab: Lab) -> Iterator[str]:
    def at(stage: Stage) -> Iterator[str]:
        for link in lab.plan.links:
            mtus = sorted((stage.conditions.port(port).mtu, port.router) for port in link.ports)
            (least, small), (most, large) = mtus[0], mtus[-1]
            if least == most:
                continue
            effect = f"{small} drops the larger packets of {large}"
            ends = [end for end in lab.speakers(link) if end.name == small]
            if lab.plan.protocol == "ospf" and ends and not ends[0].settings.ignore_mtu:
                effect = "OSPF forms no adjacency"
            elif lab.plan.protocol == "isis" and any(
                end.settings.hello_padding for end in lab.speakers(link)
            ):
                effect = "padded hellos are lost, and IS-IS forms no adjacency"
            yield f"the MTU of {link.label} is {most} at {large} and {least} at {small}, so {effect}"

    return lab.at_either_stage(at)


def _total_loss(lab: Lab) -> Iterator[str]:
    """In the topology, and never mended. An event that sets it is a fault like any other."""
    for port in lab.plan.port.values():
        if port.egress.loss >= 1 and lab.end.conditions.port(port).loss >= 1:
            yield f"{lab.plan.links[port.link].label} loses 100% of what {port.router} sends"


def _passive_ends(lab: Lab, stage: Stage) -> Iterator[str]:
    """Only where no other link joins the routers: elsewhere a passive link does no harm."""
    passive = [
        end for ends in lab.ends.values() for end in ends if end.interface.passive and stage.sends(end)
    ]
    if not passive:
        return
    piece_of = {name: number for number, piece in enumerate(pieces(lab.graph(stage))) for name in piece}
    for end in passive:
        for other in lab.ends[end.port.link]:
            if stage.sends(other) and piece_of[other.name] != piece_of[end.name]:
                label = lab.plan.links[end.port.link].label
                yield f"{label} is passive at {end.name}, and no other link joins it to {other.name}"
                break


def _accepts(hearer: tuple[Key, ...], sender: tuple[Key, ...], now: float) -> bool:
    if not hearer and not sender:
        return True
    sent = sending_key(sender, now)
    return sent is not None and any(
        (key.algorithm, key.secret.value) == (sent.algorithm, sent.secret.value)
        and (key.id == sent.id or key.algorithm == "simple")
        for key in accepted_keys(hearer, now)
    )


def _first_refusal(one: End, other: End, duration: float) -> float | None:
    ours, theirs = (getattr(end.settings, "keys", ()) for end in (one, other))
    edges = [
        edge
        for key in (*ours, *theirs)
        for edge in (key.send_from, key.send_until, key.accept_from, key.accept_until)
        if isfinite(edge) and 0 < edge < duration
    ]
    refusals = (
        t for t in sorted({0.0, *edges}) if not (_accepts(ours, theirs, t) and _accepts(theirs, ours, t))
    )
    return next(refusals, None)


def _keys(lab: Lab) -> Iterator[str]:
    told = set()
    for link, one, other in lab.pairs():
        if link.id not in told and (since := _first_refusal(one, other, lab.plan.duration)) is not None:
            told.add(link.id)
            when = f" at {since:g}s" if since else ""
            yield f"the authentication keys of {one.name} and {other.name} on {link.label} do not match{when}"


def _limits(lab: Lab) -> Iterator[str]:
    plan = lab.plan
    for link in plan.links:
        others = len(speakers := lab.speakers(link)) - 1
        for end in speakers:
            if (limit := getattr(end.settings, "max_neighbors", others)) < others:
                yield f"{end.name} has max_neighbors {limit}, and {link.label} has {others} other routers"
    externals = {each.prefix for router in plan.routers for each in router.config.externals}
    prefixes = len(plan.routers) + len(plan.links) + len(externals)
    for router in plan.routers:
        if (limit := getattr(lab.settings(router), "max_routes", prefixes)) < prefixes:
            yield f"{router.name} has max_routes {limit}, and the lab has at least {prefixes} prefixes"


def _router_ids(lab: Lab) -> Iterator[str]:
    owners = defaultdict(list)
    for router in lab.plan.routers:
        owners[router.config.router_id].append(router)
    for router_id, routers in owners.items():
        # EIGRP refuses an external that began at its own ID.
        refuses = lab.plan.protocol == "eigrp" and any(router.config.externals for router in routers)
        if len(routers) > 1 and (refuses or lab.plan.protocol in _NEED_DISTINCT_IDS):
            yield f"{routers[0].name!r} and {routers[1].name!r} share the router ID {IPv4Address(router_id)}"


def _forwarding_addresses(lab: Lab) -> Iterator[str]:
    plan = lab.plan
    networks = [port.address.prefix for port in plan.port.values()]
    networks += [router.loopback for router in plan.routers]
    networks += [router.station.gateway.address.prefix for router in plan.routers if router.station]
    for router in plan.routers if plan.protocol == "ospf" else ():  # RFC 2328 16.4 (3)
        for address in {each.forwarding: None for each in router.config.externals}:
            if address and not any(network.contains(address) for network in networks):
                yield (
                    f"{router.name} announces externals with the forwarding address "
                    f"{format_address(address)}, which is on no network of the lab"
                )


def _flows(lab: Lab, stage: Stage) -> Iterator[str]:
    plan = lab.plan
    if not plan.flows:
        return
    whole = lab.graph(stage)
    for size in {flow.size: None for flow in plan.flows}:
        fitting = {name: list[tuple[str, int]]() for name in whole}
        for sender, hearer in lab.working_pairs(stage):
            if size <= min(stage.conditions.port(end.port).mtu for end in (sender, hearer)):
                fitting[sender.name].append((hearer.name, 1))
        if fitting == whole and len(whole) < _HOP_LIMIT:
            continue
        for source in {
            flow.source: None for flow in plan.flows if flow.size == size and flow.source in whole
        }:
            hops, fitting_hops = distances(whole, source), distances(fitting, source)
            for target in (flow.target for flow in plan.flows if (flow.size, flow.source) == (size, source)):
                if target in hops and target not in fitting_hops:
                    yield f"packets of {size} bytes from {source} to {target} exceed the MTU of every path"
                elif hops.get(target, 0) + 1 >= _HOP_LIMIT:
                    yield f"packets from {source} to {target} run out of their {_HOP_LIMIT} hops"
