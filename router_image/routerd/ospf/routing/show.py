"""The routing table as rows, for `show routes`, `show routers` and `show alternates`."""

from collections.abc import Iterable, Mapping

from routerd.core.address import format_address
from routerd.core.engine import Row
from routerd.core.interface import Interface
from routerd.core.messages import DISCARD, NextHop
from routerd.ospf.lsa import dotted
from routerd.ospf.lsa_body import BORDER, BOUNDARY
from routerd.ospf.routing.alternates import Alternates
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.table import EXTERNAL_1, EXTERNAL_2, Route, Table

_KINDS = ("intra-area", "inter-area", "external-1", "external-2", "discard")

Interfaces = Mapping[int, Interface]


def _hops(hops: Iterable[NextHop], interfaces: Interfaces) -> list[str]:
    return [_hop(hop, interfaces) for hop in hops if hop != DISCARD]


def _hop(hop: NextHop, interfaces: Interfaces) -> str:
    if hop.is_tunnel:
        directed = f", then to *.{dotted(hop.release).partition('.')[2]}" if hop.release else ""
        return f"tunnel to {format_address(hop.gateway)}{directed}"
    return f"{format_address(hop.gateway)}%{interfaces[hop.interface].name}"


def _path(route: Route, table: Table, interfaces: Interfaces) -> Row:
    return {
        "type": _KINDS[route.kind],
        "area": None if route.kind in (EXTERNAL_1, EXTERNAL_2) else dotted(route.area),
        "metric": route.cost,
        "next_hops": _hops(table.next_hops(route), interfaces),
        "advertised_by": [dotted(router) for router in route.advertisers],
    }


def routes(table: Table, interfaces: Interfaces) -> list[Row]:
    return [
        {
            "prefix": str(prefix),
            **_path(route, table, interfaces),
            "type_2_metric": route.type_2_cost if route.kind == EXTERNAL_2 else None,
            "tag": route.tag or None,
        }
        for prefix, route in sorted((table.externals | table.networks).items())
    ]


def routers(table: Table, areas: list[Area], interfaces: Interfaces) -> list[Row]:
    return [
        {"router": dotted(router), **_path(route, table, interfaces)}
        for area in reversed(areas)
        for router in sorted({*area.graph.routers, *area.boundary_summaries.of})
        if (route := table.router_route(area, router, BORDER | BOUNDARY))
    ]


def alternates(found: Alternates | None, interfaces: Interfaces) -> list[Row]:
    return [
        {
            "prefix": str(prefix),
            "next_hops": _hops(protection.primaries, interfaces),
            "alternates": _hops(protection.alternates, interfaces),
            "method": protection.method,
            "protects": "node" if protection.avoids_router else "link",
        }
        for prefix, protection in sorted(found or ())
    ]
