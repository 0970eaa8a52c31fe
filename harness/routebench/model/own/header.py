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
        "bgp": any("bgp" in node.own.protocols for node in nodes if node.own),
        "hold_s": longest_hold_time(plan),
        "forming_s": max(node.own.start_s for node in nodes if node.own),
    }


def flow_address(plan: Plan, target: str) -> dict[str, str]:
    router = plan.router[target]
    return {"address": format_address(router.loopback.network)} if router.own else {}
