"""Where a node sends packets for each other node, whose address is seldom a route of its own."""

from collections.abc import Mapping

from routebench.model.plan import Plan
from routebench.record.timeline import Branch
from routerd.core.address import Prefix


def next_hops(plan: Plan, source: str, table: Mapping[str, list[Branch]]) -> dict[str, list[str]]:
    """By longest match. `table` is the source's, without its connected networks."""
    connected = {each.prefix: port for port in plan.router[source].ports for each in port.addresses}
    routes = {Prefix.parse(prefix): via for prefix, via in table.items()}
    found = {}
    for node in plan.router.values():
        address = node.loopback.network
        if node.name == source or (node.own and not node.own.address(plan.family)):
            continue
        matches = (prefix for prefix in (*routes, *connected) if prefix.contains(address))
        best = max(matches, key=lambda prefix: prefix.length, default=None)
        if best in routes:
            if hops := sorted({far for _, far in routes[best] if far is not None}):
                found[node.name] = hops
        elif best and (end := plan.neighbor(connected[best].index, address)):
            found[node.name] = [end.router]
    return found
