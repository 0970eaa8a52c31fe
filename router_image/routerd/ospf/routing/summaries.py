"""What a border router advertises into each area (RFC 2328 12.4.3), and its address ranges."""

from collections.abc import Iterable

from routerd.core.address import Prefix
from routerd.ospf.lsa_body import LS_INFINITY, R_BIT, V6_BIT, BoundaryBody, SummaryBody
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.policy import BACKBONE, AddressRange, Destination
from routerd.ospf.routing.table import INTRA_AREA, RANGE, Route, Table

Summary = SummaryBody | BoundaryBody
SummaryChange = tuple[int, Destination, Summary | None]

_E_BIT = 0x02


class ActiveRange:
    def __init__(self, area: int, configured: AddressRange) -> None:
        self.area = area
        self.configured = configured
        self.networks: dict[Prefix, int] = {}  # the cost of each that is reachable

    @property
    def cost(self) -> int:
        return max(self.networks.values()) if self.configured.cost is None else self.configured.cost


class Summaries:
    def __init__(self, table: Table, areas: list[Area], default: Prefix) -> None:
        self.into: list[Area] = []  # the attached areas, if there are several
        self._table = table
        self._areas = {area.id: area for area in areas}
        self._default = default
        ranges = [ActiveRange(area.id, configured) for area in areas for configured in area.policy.ranges]
        self._ranges = sorted(ranges, key=lambda active: -active.configured.prefix.length)
        self._range_of: dict[Prefix, ActiveRange] = {}
        self._advertised: dict[int, dict[Destination, Summary]] = {area.id: {} for area in areas}

    def update_ranges(self, prefixes: Iterable[Prefix]) -> dict[Prefix, None]:
        """Sort these networks into ranges. Returns the ranges that this concerns."""
        concerned: dict[Prefix, None] = {}
        for prefix in prefixes if self._ranges else ():
            if old := self._range_of.pop(prefix, None):
                del old.networks[prefix]
                concerned[old.configured.prefix] = None
            route = self._table.networks.get(prefix)
            if (
                self.into
                and route
                and route.kind == INTRA_AREA
                and (new := self._covering(prefix, route.area))
            ):
                new.networks[prefix] = route.cost
                self._range_of[prefix] = new
                concerned[new.configured.prefix] = None
        for prefix in concerned:
            self._table.ranges.pop(prefix, None)
            for active in self._active(prefix):
                self._table.ranges[prefix] = Route(RANGE, active.cost, 0, active.area)
        return concerned

    def _covering(self, prefix: Prefix, area: int) -> ActiveRange | None:
        for active in self._ranges:
            outer = active.configured.prefix
            if active.area == area and outer.length <= prefix.length and outer.contains(prefix.network):
                return active
        return None

    def _active(self, prefix: Prefix) -> list[ActiveRange]:
        return [active for active in self._ranges if active.networks and active.configured.prefix == prefix]

    def everything(self) -> list[Destination]:
        """Whatever is, or might be, advertised."""
        table = self._table
        advertised = (destination for summaries in self._advertised.values() for destination in summaries)
        return list(dict.fromkeys([self._default, *table.networks, *table.boundary_routers, *advertised]))

    def update(self, destinations: Iterable[Destination]) -> list[SummaryChange]:
        changes: list[SummaryChange] = []
        areas = [area for area in self._areas.values() if area in self.into or self._advertised[area.id]]
        for destination in destinations if areas else ():
            for area in areas:
                summary = self._summary(area, destination) if area in self.into else None
                advertised = self._advertised[area.id]
                if summary != advertised.get(destination):
                    changes.append((area.id, destination, summary))
                    if summary:
                        advertised[destination] = summary
                    else:
                        del advertised[destination]
        return changes

    def _summary(self, area: Area, destination: Destination) -> Summary | None:
        policy = area.policy
        if isinstance(destination, int):
            route = self._table.boundary_routers.get(destination)
            if policy.stub or route is None or not _may_cross(route, area):
                return None
            return BoundaryBody(destination, route.cost, self._options_of(destination, route))
        if policy.stub and destination == self._default:  # 12.4.3.1
            return SummaryBody(destination, policy.default_cost)
        if not policy.summaries:
            return None
        costs = [
            active.cost
            for active in (self._active(destination) if destination in self._table.ranges else ())
            if active.configured.advertise and active.area != area.id and _condenses(active, area)
        ]
        route = self._table.networks.get(destination)
        if route and route.kind != RANGE and _may_cross(route, area):
            covering = self._range_of.get(destination)
            if covering is None or not _condenses(covering, area):
                costs.append(route.cost)
        cost = min(costs, default=LS_INFINITY)
        return SummaryBody(destination, cost) if cost < LS_INFINITY else None

    def _options_of(self, router: int, route: Route) -> int:
        """RFC 5340 4.4.3.5: those of the router's own LSA, if it is at hand."""
        graph = self._areas[route.area].graph
        if graph.version == 2:
            return 0
        return graph.routers[router].options if route.kind == INTRA_AREA else V6_BIT | _E_BIT | R_BIT


def _may_cross(route: Route, into: Area) -> bool:
    if route.area == into.id or route.hops & into.own_hops or route.cost >= LS_INFINITY:
        return False
    return route.kind == INTRA_AREA or into.id != BACKBONE


def _condenses(active: ActiveRange, into: Area) -> bool:
    return not (active.area == BACKBONE and into.transit)
