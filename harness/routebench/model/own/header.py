"""What the timeline's first record adds for a lab as written. docs/results.md lists the fields."""

from typing import Any

from routebench.model.hold_times import longest_hold_time
from routebench.model.own.node import FAMILIES
from routebench.model.plan import Plan, RouterPlan
from routerd.core.address import format_address


def _addresses(router: RouterPlan) -> list[tuple[str, int | None]]:
    """Each with its link; one on no link counts as the loopback's."""
    if router.own is None:
        return [(str(router.loopback), None), *((str(port.address), port.link) for port in router.ports)]
    links = {port.name: port.link for port in router.ports}
    return [(str(address), links.get(interface)) for interface, address in router.own.addresses()]


def _spines(plan: Plan) -> list[str]:
    """The BGP routers that have no hosts, and share their AS with another that is not their neighbour."""
    speakers = {each.name: each.own for each in plan.routers if each.own and "bgp" in each.own.protocols}
    hosts, spines = {host.name for host in plan.hosts}, []
    for name, node in speakers.items():
        near = {end.router for port in plan.router[name].ports for end in plan.links[port.link].ports}
        same_as = {
            other for other, its in speakers.items() if other != name and its.as_numbers & node.as_numbers
        }
        if same_as and not near & (same_as | hosts):
            spines.append(name)
    return spines if hosts else []


def own_header(plan: Plan) -> dict[str, Any]:
    """The hosts' routes are written as records, from their kernels."""
    if not plan.is_own:
        return {}
    nodes = plan.router.values()
    return {
        "own": True,
        "routers": {
            router.name: None if router.own and not router.own.address(plan.family) else str(router.loopback)
            for router in plan.routers
        },
        "hosts": {host.name: {} for host in plan.hosts},
        "addresses": {node.name: _addresses(node) for node in nodes},
        "forwarding": {
            node.name: [
                each for each in FAMILIES if (node.own.forwards(each) if node.own else each == plan.family)
            ]
            for node in nodes
        },
        "spines": _spines(plan),
        "hold_s": longest_hold_time(plan),
        "forming_s": max(node.own.start_s for node in nodes if node.own),
    }


def flow_address(plan: Plan, target: str) -> dict[str, str]:
    router = plan.router[target]
    return {"address": format_address(router.loopback.network)} if router.own else {}
