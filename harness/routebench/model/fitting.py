"""Fits a plan to a protocol whose routers must be told something about the rest of the lab."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from routebench.errors import InputError
from routebench.model import addressing
from routebench.model.implementations import BUILTIN
from routebench.model.plan import LinkEvent, Plan, Port, RouterPlan
from routebench.model.settings import isis
from routerd.core.config import InterfaceConfig
from routerd.core.settings import merge


def fit_to_protocol(plan: Plan) -> Plan:
    fit = _FITS.get(plan.protocol)
    return fit(plan) if fit else plan


def _interfaces_by_port(plan: Plan) -> dict[int, InterfaceConfig]:
    named = {(router.name, each.name): each for router in plan.routers for each in router.config.interfaces}
    return {index: named[port.router, port.name] for index, port in plan.port.items()}


def _with_interfaces(plan: Plan, changed: Mapping[int, InterfaceConfig]) -> Plan:
    def refit(router: RouterPlan) -> RouterPlan:
        own = {port.name: changed[port.index] for port in router.ports if port.index in changed}
        interfaces = tuple(own.get(each.name, each) for each in router.config.interfaces)
        return replace(router, config=replace(router.config, interfaces=interfaces))

    return replace(plan, routers=tuple(map(refit, plan.routers)))


def _name_bgp_neighbors(plan: Plan) -> Plan:
    """BGP finds nobody by itself."""
    interfaces, changed = _interfaces_by_port(plan), {}
    for link in plan.links:
        speakers = [port for port in link.ports if not interfaces[port.index].passive]
        for port in speakers:
            neighbors = tuple(other.address.address for other in speakers if other is not port)
            changed[port.index] = replace(interfaces[port.index], neighbors=neighbors)
    return _with_interfaces(plan, changed)


def _fit_lsps_to_links(plan: Plan) -> Plan:
    """An LSP is flooded as it is, so every router's must fit the smallest link."""
    later = (mtu for event in plan.events if isinstance(event, LinkEvent) for mtu in event.mtus.values())
    largest = isis.largest_lsp([*(port.mtu for port in plan.port.values()), *later])
    if largest >= isis.Settings.lsp_mtu:
        return plan

    def refit(router: RouterPlan) -> RouterPlan:
        settings = merge({"isis": {"lsp_mtu": largest}}, router.config.settings)
        return replace(router, config=replace(router.config, settings=settings))

    return replace(plan, routers=tuple(map(refit, plan.routers)))


def _exchange_babel_costs(plan: Plan) -> Plan:
    """A Babel router sets what its neighbours pay to reach it (rxcost, RFC 8966 A.2.1), so the two ends of a
    link are each given the other's cost."""
    interfaces, changed, warnings = _interfaces_by_port(plan), {}, []
    for link in plan.links:
        costs = [interfaces[port.index].cost or 1 for port in link.ports]
        if len(set(costs)) == 1:
            continue
        if len(costs) > 2:
            warnings.append(
                f"on {link.label}, Babel charges each router's cost for reaching it, not for leaving it; "
                "give the LAN one cost"
            )
            continue
        for port, cost in zip(link.ports, reversed(costs), strict=True):
            changed[port.index] = replace(interfaces[port.index], cost=cost)
    return replace(_with_interfaces(plan, changed), warnings=(*plan.warnings, *warnings))


def _add_link_locals(plan: Plan) -> Plan:
    """Babel speaks over IPv6 link-local addresses, whichever family it routes."""

    def addressed(ports: tuple[Port, ...]) -> tuple[Port, ...]:
        return tuple(replace(port, link_local=addressing.link_local("ipv6", port.index)) for port in ports)

    return replace(
        plan,
        routers=tuple(replace(router, ports=addressed(router.ports)) for router in plan.routers),
        links=tuple(replace(link, ports=addressed(link.ports)) for link in plan.links),
    )


def _check_repairs(plan: Plan) -> Plan:
    """OSPF has no way to say that a router turns packets round or ends tunnels, so each relies on all."""
    methods: dict[str, str] = {}
    for router in plan.routers:
        written = router.config.settings.get("ospf", {}).get("spf", {})
        methods[router.name] = written.get("repair") if router.impl == BUILTIN else router.impl
    for method in ("tunnel", "uturn"):
        users = [name for name, own in methods.items() if own == method]
        if users and (others := [name for name, own in methods.items() if own != method]):
            raise InputError(
                f"settings.ospf.spf.repair: {users[0]} has `{method}`, which needs the help of every "
                f"other router, and {others[0]} would not give it; make all routers built-in, with the same "
                "`repair`, or use `repair: lfa`"
            )
    return plan


_FITS: dict[str, Callable[[Plan], Plan]] = {
    "ospf": _check_repairs,
    "isis": _fit_lsps_to_links,
    "bgp": _name_bgp_neighbors,
    "babel": lambda plan: _add_link_locals(_exchange_babel_costs(plan)),
}
