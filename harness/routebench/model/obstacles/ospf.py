"""OSPF's obstacles: values that neighbours must share, and areas that the backbone does not join."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address
from math import inf

from routebench.model.implementations import BUILTIN
from routebench.model.obstacles.lab import End, Lab, Stage, distances, pieces
from routerd.ospf.hello import on_the_wire
from routerd.ospf.settings import BACKBONE

_MOST_VIRTUAL_COST = 0xFFFF  # RFC 2328 15

Areas = dict[int, dict[str, list[tuple[str, int]]]]  # each area's graph


def _area(number: int) -> str:
    return f"area {number if number < 1 << 16 else IPv4Address(number)}"


def obstacles(lab: Lab) -> Iterator[str]:
    yield from lab.disagreements("the area", lambda end: _area(end.interface.area).removeprefix("area "))
    yield from lab.disagreements("the area's type", _area_type)
    yield from _timers(lab)
    for link in lab.plan.links:
        ends = lab.speakers(link)
        shared = len(ends) > 1 and ends[0].interface.network != "point-to-point"
        if shared and not any(end.interface.priority for end in ends):
            yield f"every router on {link.label} has priority 0, so it gets no designated router"
    yield from _hidden_ranges(lab)
    yield from _database_limits(lab)
    yield from lab.at_either_stage(lambda stage: _backbone(lab, stage))


def _area_type(end: End) -> str:
    return "stub" if end.settings.area(end.interface.area).stub else "normal"


def _timers(lab: Lab) -> Iterator[str]:
    told = set()
    for link, one, other in lab.pairs():
        ours, theirs = one.settings, other.settings
        if link.id in told or ours.dynamic_hello or theirs.dynamic_hello:
            continue
        sent = on_the_wire(ours.hello, ours.dead), on_the_wire(theirs.hello, theirs.dead)
        if sent[0] != sent[1] or ours.hello >= theirs.dead or theirs.hello >= ours.dead:
            told.add(link.id)
            yield (
                f"{one.name} and {other.name} cannot be neighbours on {link.label}: hello and dead are "
                f"{ours.hello:g}s and {ours.dead:g}s at {one.name}, {theirs.hello:g}s and {theirs.dead:g}s "
                f"at {other.name}"
            )


def _hidden_ranges(lab: Lab) -> Iterator[str]:
    for router in lab.plan.routers:
        attached = {interface.area for interface in router.config.interfaces}
        for area in lab.settings(router).areas if len(attached) > 1 else ():
            for hidden in (each for each in area.ranges if not each.advertise and area.id in attached):
                for other in lab.plan.routers:
                    if other.config.interfaces[0].area == area.id and hidden.prefix.contains(
                        other.loopback.network
                    ):
                        yield f"the unadvertised range {hidden.prefix} of {router.name} hides {other.name}"
                        break


def _database_limits(lab: Lab) -> Iterator[str]:
    """A lower bound: one LSA for each router of its areas, and one for each external."""
    members = defaultdict(set)
    for router in lab.plan.routers:
        for interface in router.config.interfaces:
            members[interface.area].add(router.name)
    externals = sum(len(router.config.externals) for router in lab.plan.routers)
    for router in lab.plan.routers:
        settings, areas = lab.settings(router), {interface.area for interface in router.config.interfaces}
        needed = sum(len(members[area]) for area in areas)
        needed += 0 if all(settings.area(area).stub for area in areas) else externals
        if settings.max_lsas < needed:
            yield f"{router.name} has max_lsas {settings.max_lsas}, and needs at least {needed}"


def _area_graphs(lab: Lab, stage: Stage) -> Areas:
    areas: Areas = defaultdict(dict)
    for router in lab.plan.routers:
        if router.name not in stage.absent:
            areas[router.config.interfaces[0].area][router.name] = []  # its loopback's
    for sender, hearer in lab.working_pairs(stage):
        if sender.interface.area == hearer.interface.area:
            cost = sender.settings.cost(replace(sender.interface, cost=stage.cost(sender)))
            areas[sender.interface.area].setdefault(sender.name, []).append((hearer.name, cost))
    return areas


def _add_virtual_links(lab: Lab, stage: Stage, areas: Areas) -> Iterator[str]:
    """Adds those that work to the backbone, and tells of the others."""
    by_id = {router.config.router_id: router for router in lab.plan.routers}
    for router in (each for each in lab.plan.routers if each.name not in stage.absent):
        for link in lab.settings(router).virtual_links:
            far, transit = by_id.get(link.neighbor), areas[link.area]
            if far is None:
                yield f"{router.name} has a virtual link to {IPv4Address(link.neighbor)}, no router's ID"
                continue
            name = f"the virtual link between {' and '.join(sorted([router.name, far.name]))}"
            back = [(each.area, each.neighbor) for each in lab.settings(far).virtual_links]
            cost = distances(transit, router.name).get(far.name, inf) if router.name in transit else inf
            if (link.area, router.config.router_id) not in back:
                yield f"{name} through {_area(link.area)} is not set at {far.name}"
            elif cost == inf:
                yield f"{name} has no path through {_area(link.area)}"
            elif cost > _MOST_VIRTUAL_COST:
                yield f"{name} is down, since its path costs {cost}, over the limit of {_MOST_VIRTUAL_COST}"
            else:
                areas[BACKBONE].setdefault(router.name, []).append((far.name, 1))
                areas[BACKBONE].setdefault(far.name, [])


def _backbone(lab: Lab, stage: Stage) -> Iterator[str]:
    """RFC 2328 3.1: all traffic between areas crosses the backbone, which must be in one piece."""
    areas = _area_graphs(lab, stage)
    yield from _add_virtual_links(lab, stage, areas)
    if sum(map(bool, areas.values())) < 2:
        return
    joined: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for graph in areas.values():
        for name, edges in graph.items():
            joined[name] += edges
    parts = [(area, piece) for area, graph in areas.items() for piece in pieces(graph)]
    for island in map(set, pieces(joined)):
        inside = [(area, piece) for area, piece in parts if piece[0] in island]
        backbones = [piece for area, piece in inside if area == BACKBONE]
        if len(inside) < 2:
            continue
        if not backbones:
            # One router may join several areas by itself, though only ours is sure to (RFC 3509).
            borders = [name for name in island if sum(name in piece for _, piece in inside) > 1]
            if len(borders) != 1 or lab.plan.router[borders[0]].impl != BUILTIN:
                yield f"no backbone (area 0) joins {_area(inside[0][0])} and {_area(inside[-1][0])}"
            continue
        if len(backbones) > 1:
            yield f"the backbone (area 0) is split between {backbones[0][0]} and {backbones[1][0]}"
        for area, piece in inside:
            if not any(name in areas[BACKBONE] for name in piece):
                yield f"{_area(area)}, at {piece[0]}, does not touch the backbone (area 0)"
