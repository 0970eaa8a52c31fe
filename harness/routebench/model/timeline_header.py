"""What a timeline's first record says of the plan: all that the analysis knows of the lab.

docs/results.md lists the fields. The analysis does without those that an older timeline lacks.
"""

from collections import defaultdict
from heapq import nlargest
from itertools import pairwise
from typing import Any

from routebench.model.implementations import BUILTIN
from routebench.model.own.header import flow_address, own_header
from routebench.model.phase import longest_stagger
from routebench.model.plan import Impairment, LinkEvent, Plan, Port
from routebench.model.protocol_facts import Speaker, facts_of, longest_timers, speakers, tolerated_delay
from routerd.core.address import Prefix, address_size
from routerd.core.config import TOS_BYTES

Speakers = dict[tuple[str, str], Speaker]

_HARMLESS_DELAY_S = 0.01  # a smaller step upsets only timers that `upsets` knows of
_LONGEST_PATH = 64


def _offered(plan: Plan) -> float:
    return sum(flow.rate * (flow.size + 14) / flow.size for flow in plan.flows)


def _impairments(plan: Plan) -> dict[int, list[tuple[float, Impairment]]]:
    """By port index: each that it will have, and from when."""
    found = {index: [(0.0, port.egress)] for index, port in plan.port.items()}
    for event in plan.events:
        for index, new in event.egress.items() if isinstance(event, LinkEvent) else ():
            found[index].append((event.at, new))
    return found


def _is_noisy(plan: Plan) -> bool:
    """Whether routes may change with no event to cause it."""
    offered, every = _offered(plan), (new for steps in _impairments(plan).values() for _, new in steps)
    return any(0 < each.loss < 1 or (each.rate is not None and each.rate <= offered) for each in every)


def _delay_steps(plan: Plan, every: Speakers) -> dict[str, Any]:
    """No record tells of a change of delay. `unrecorded` has the times of those that may change routes, and
    `upsets` the time and the link of those that a neighbour may take for a silence."""
    unrecorded, upsets = set(), set()
    for index, steps in _impairments(plan).items():
        link = plan.port[index].link
        for (_, old), (at, new) in pairwise(steps):
            longer, wider = new.delay - old.delay, new.jitter - old.jitter
            if abs(longer) + abs(wider) > _HARMLESS_DELAY_S:
                unrecorded.add(at)
            if every and longer + wider > 0:
                ends = (every[port.router, port.name] for port in plan.links[link].ports)
                if longer + wider > min(tolerated_delay(plan, speaker) for speaker in ends):
                    unrecorded.add(at)
                    upsets.add((at, link))
    return {"unrecorded": sorted(unrecorded), "upsets": sorted(upsets)}


def _flight_s(plan: Plan) -> float:
    """How long a packet may take to cross the lab, queues left out."""
    steps = _impairments(plan)
    delays = (
        max(new.delay + new.jitter for port in link.ports for _, new in steps[port.index])
        for link in plan.links
    )
    return sum(nlargest(min(len(plan.routers) - 1, _LONGEST_PATH), delays))


def _port(plan: Plan, port: Port, speaker: Speaker | None) -> dict[str, Any]:
    described: dict[str, Any] = {"loss": port.egress.loss, "rate": port.egress.rate, "mtu": port.mtu}
    if speaker is None:
        return described | {"cost": None, "passive": False}
    interface = speaker.interface
    if speaker.router.config.types_of_service and speaker.router.impl == BUILTIN:
        described["tos_cost"] = interface.tos_cost.given() if interface.tos_cost else {}
    return described | {
        "cost": interface.cost,
        "passive": interface.passive,
        "area": interface.area if plan.protocol == "ospf" else 0,
        "metric": None if interface.passive else facts_of(plan).metric(speaker),
    }


def _externals(plan: Plan) -> dict[str, Any]:
    """An external that is also a link's subnet is reached as that, and is left out."""
    subnets = {link.ports[0].address.prefix: [port.router for port in link.ports] for link in plan.links}
    attached = subnets | {router.loopback: [router.name] for router in plan.routers}
    attached |= {each.station.port.address.prefix: [each.name] for each in plan.routers if each.station}
    externals: defaultdict[str, list[str]] = defaultdict(list)
    forwarders: defaultdict[str, list[str]] = defaultdict(list)
    gateways: defaultdict[str, dict[str, int]] = defaultdict(dict)
    lengths = {prefix.length for prefix in attached}
    ports = {link.ports[0].address.prefix: link.ports for link in plan.links}
    for router in plan.routers:
        for external in router.config.externals:
            if external.prefix not in subnets:
                externals[router.name].append(str(external.prefix))
            for length in lengths if external.forwarding else ():
                subnet = Prefix.covering(external.forwarding or b"", length)
                forwarders[str(external.prefix)] += attached.get(subnet, [])
                for port in ports.get(subnet, ()):
                    if port.address.address != external.forwarding:
                        gateways[str(external.prefix)][port.router] = port.link
    return {"externals": externals, "forwarders": forwarders, "gateways": gateways}


def _summaries(plan: Plan, every: Speakers) -> list[str]:
    """The prefixes that OSPF itself may announce. A route to one may outlive an external that is alike."""
    areas = {area for each in every.values() for area in getattr(each.settings, "areas", ())}
    prefixes = {each.prefix for area in areas for each in area.ranges}
    if any(area.stub for area in areas):
        prefixes.add(Prefix(bytes(address_size(plan.family)), 0))
    return sorted(map(str, prefixes))


def _costs(plan: Plan, every: Speakers, shared_externals: bool) -> dict[str, Any] | None:
    """None unless the shortest path is the one with the least sum of the ports' metrics."""
    facts, ospf = facts_of(plan), plan.protocol == "ospf"
    on_links = [every[port.router, port.name] for port in plan.port.values()]
    if not on_links or any(facts.metric(each) is None for each in on_links):
        return None
    if plan.protocol == "eigrp" and len({each.interface.speed for each in on_links}) > 1:
        return None  # the slowest link of a path counts too
    loopbacks = {router.name: every[router.name, "lo"] for router in plan.routers}
    areas: dict[str, int | None] = {name: each.interface.area * ospf for name, each in loopbacks.items()}
    if ospf and any(each.settings.virtual_links for each in loopbacks.values()):
        areas = {name: area or None for name, area in areas.items()}  # RFC 2328 16.3 reroutes the backbone
    one_area = len({each.interface.area for each in every.values()}) == 1
    elects = any(each.interface.network != "point-to-point" for each in on_links)
    return {
        "areas": areas,
        "max_paths": {name: facts.max_paths(each) for name, each in loopbacks.items()},
        # Right paths to loopbacks mean that all are right.
        "tell_all": ospf and one_area and not shared_externals and not elects,
    }


def _routing(plan: Plan, every: Speakers) -> dict[str, Any]:
    offers = _externals(plan)
    if services := plan.routers[0].config.types_of_service:
        offers["types_of_service"] = {name: TOS_BYTES[name] for name in services}
    announced = [prefix for prefixes in offers["externals"].values() for prefix in prefixes]
    return offers | {
        "summaries": _summaries(plan, every),
        "timers": longest_timers(plan, every.values(), _flight_s(plan))._asdict(),
        "costs": _costs(plan, every, shared_externals=len(set(announced)) < len(announced)),
    }


def timeline_header(plan: Plan, disorder_s: float = 0.0) -> dict[str, Any]:
    """`disorder_s` is how late a record may be written, in scenario seconds."""
    every = {} if plan.is_own else speakers(plan)
    return {
        "duration": plan.duration,
        "quiet_window": plan.quiet_window,
        "disorder_s": disorder_s,
        "noisy": _is_noisy(plan),
        "routers": {router.name: str(router.loopback) for router in plan.routers},
        "starts": {router.name: router.start for router in plan.routers},
        "links": [
            {
                "label": link.label,
                "ends": {port.router: port.name for port in link.ports},
                "subnet": str(link.ports[0].address.prefix),
                "ports": {
                    port.router: _port(plan, port, every.get((port.router, port.name))) for port in link.ports
                },
            }
            for link in plan.links
        ],
        "flows": [
            {"from": flow.source, "to": flow.target, "size": flow.size, "interval": flow.interval}
            | {"start": flow.start, "stop": flow.stop, "probe": flow.probe}
            | flow_address(plan, flow.target)
            | ({"tos": flow.tos} if flow.tos else {})
            for flow in plan.flows
        ],
        "stations": {
            each.name: str(each.station.port.address.prefix) for each in plan.routers if each.station
        },
        "offered": _offered(plan),
        "flight_s": _flight_s(plan),
        "static_neighbors": plan.static_neighbors,
        "stagger_s": longest_stagger(plan),
        **_delay_steps(plan, every),
        "obstacles": list(plan.obstacles),
        **(_routing(plan, every) if every else {}),
    } | own_header(plan)
