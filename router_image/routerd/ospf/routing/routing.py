"""All that the engine calls. News is digested as it comes; routes follow when the schedule says so."""

from collections.abc import Callable, Iterable, Mapping

from routerd.core.address import Address, Prefix, address_size
from routerd.core.engine import Context, Row
from routerd.core.messages import NextHop
from routerd.ospf.database import Store
from routerd.ospf.lsa import Lsa
from routerd.ospf.lsa_body import LinkBody, OpaqueBody
from routerd.ospf.routing import show
from routerd.ospf.routing.alternates import Alternates
from routerd.ospf.routing.area import Area, Stale
from routerd.ospf.routing.graph import Graph
from routerd.ospf.routing.hops import HopBits, OwnLink, OwnLinks
from routerd.ospf.routing.local_delay import LocalDelay
from routerd.ospf.routing.policy import BACKBONE, AreaPolicy, Destination, Listener, VirtualPath
from routerd.ospf.routing.schedule import SCHEDULES
from routerd.ospf.routing.settings import Settings
from routerd.ospf.routing.summaries import Summaries
from routerd.ospf.routing.table import Table


class Routing:
    def __init__(
        self, context: Context, settings: Settings, areas: Mapping[int, AreaPolicy], listener: Listener
    ) -> None:
        config = context.config
        version = 2 if config.family == "ipv4" else 3
        self._context = context
        self._settings = settings
        self._listener = listener
        self._own = OwnLinks()
        self._bits = HopBits()
        self._stale = Stale()
        # The backbone comes last: its virtual links follow the other areas' trees.
        self._ordered = [
            Area(area, areas[area], Graph(version, config.router_id), self._own, self._bits, self._stale)
            for area in sorted(areas, reverse=True)
        ]
        self._areas = {area.id: area for area in self._ordered}
        self._table = Table(config.router_id, self._ordered, self._bits, self._stale)
        self._summaries = Summaries(self._table, self._ordered, Prefix(bytes(address_size(config.family)), 0))
        self._schedule = SCHEDULES[settings.schedule](context.clock, settings, self.compute)
        self._alternates = (
            Alternates(context, settings, self._table, self._ordered) if settings.method != "none" else None
        )
        self._local_delay = (
            LocalDelay(context.clock, settings.repairs_kept, config.router_id, self._end_local_delay)
            if settings.repairs_kept
            else None
        )
        self._announced = {external.prefix for external in config.externals}
        self._attached: list[Area] = []
        self._role_changed = False  # which areas' summaries count, or go out
        self._virtual_paths: dict[tuple[int, int], VirtualPath | None] = {}
        self._to_install: dict[Prefix, None] = {}
        # Given the table, the areas, and which prefixes are installed. It may set routes over those just set.
        self.after_install: Callable[[Table, dict[int, Area], Callable[[Prefix], bool]], None] | None = None
        self._awaiting = False
        self._held = False
        self._stopped = False

    # News

    def lsa_changed(self, store: Store, old: Lsa | None, new: Lsa | None) -> None:
        # A v2 summary whose mask has holes is opaque, and may replace one that was not.
        lsa = old if new is None or isinstance(new.body, OpaqueBody) else new
        if lsa is None:
            return
        if store.scope == "area":
            area = self._areas.get(store.owner)
            if area and (targets := area.lsa_changed(lsa, old, new)):
                reporter = area.graph.vertex_of(lsa)
                assert reporter is not None
                self._schedule.links_reported(area.graph, reporter, targets)
                if self._local_delay:
                    self._local_delay.links_reported(reporter, targets)
        elif store.scope == "as":
            if lsa.router != self._context.config.router_id:  # 16.4 (2)
                self._table.external_changed(old, new)
        elif isinstance(lsa.body, LinkBody):
            key = (store.owner, lsa.router, lsa.id)
            if new:
                self._own.link_locals[key] = lsa.body.address
            else:
                del self._own.link_locals[key]
            if (own := self._own.by_index.get(store.owner)) and self._areas[own.area].attached:
                self._areas[own.area].find_first_hops()
        self._consider()

    def interface_up(self, index: int, area: int, link_data: int) -> None:
        old = self._own.by_index.get(index)
        if old and old.area == area:
            old.link_data = link_data
        else:
            self._own.by_index[index] = OwnLink(index, area, link_data)
            if old:
                self._areas[old.area].find_first_hops()
        self._find_connected()
        self._own_links_changed(area)

    def interface_down(self, index: int) -> None:
        if own := self._own.by_index.pop(index, None):
            self._repair(lambda hop: hop.interface == index)
            self._find_connected()
            self._own_links_changed(own.area, lost=True)

    def neighbor_up(self, index: int, router: int, address: Address) -> None:
        own = self._own.by_index.get(index)
        if own and own.neighbors.get(router) != address:
            own.neighbors[router] = address
            own.lost.discard(router)
            if self._local_delay:
                self._local_delay.neighbor_gained()
            self._own_links_changed(own.area)

    def neighbor_down(self, index: int, router: int) -> None:
        own = self._own.by_index.get(index)
        if own is None or router not in own.neighbors:
            return
        failed = NextHop(index, own.neighbors.pop(router))
        # On an NBMA network, routers that exchange no hellos still forward to each other.
        if self._context.interfaces[index].config.network != "nbma":
            self._repair(lambda hop: hop == failed)
            first_hops = self._areas[own.area].first_hops
            if any(first.hop == failed and first.network is not None for first in first_hops):
                own.lost.add(router)
        self._own_links_changed(own.area, lost=True)

    def set_attached(self, areas: Iterable[int]) -> None:
        wanted = set(areas)
        attached = [area for area in self._ordered if area.id in wanted]
        if attached != self._attached:
            self._attached = attached
            self._role_changed = True
            self._consider()

    def set_announced(self, externals: set[Prefix]) -> None:
        changed, self._announced = sorted(externals ^ self._announced), externals
        if routed := [prefix for prefix in changed if self._table.route(prefix)]:
            self._to_install.update(dict.fromkeys(routed))
            self._consider()

    def _own_links_changed(self, area: int, lost: bool = False) -> None:
        self._areas[area].find_first_hops()
        if lost and self._areas[area].topology_changed:
            self._schedule.neighbor_lost()
        self._consider()

    def _find_connected(self) -> None:
        interfaces = (self._context.interfaces[index] for index in self._own.by_index)
        old = self._table.connected
        new = {address.prefix: interface for interface in interfaces for address in interface.addresses}
        self._table.connected = new
        for prefix in old | new:
            if old.get(prefix) is not new.get(prefix) and self._table.route(prefix):
                self._to_install[prefix] = None

    def _topology_changed(self) -> bool:
        return any(area.topology_changed for area in self._ordered)

    def _consider(self) -> None:
        stale = self._stale
        destinations = stale.externals or stale.networks or stale.routers or self._to_install
        if self._stopped or not (destinations or self._role_changed or self._topology_changed()):
            return
        if not self._awaiting:
            self._awaiting = True
            self._context.note("heard")
            if self._alternates:
                self._alternates.pause()
        self._schedule.news()

    def _repair(self, has_failed: Callable[[NextHop], bool]) -> None:
        if self._alternates is None or self._held or self._stopped:
            return
        repaired = []
        for prefix, hops in self._alternates.repair(has_failed):
            if self._is_installed(prefix):
                self._context.fib.set(prefix, hops)
                self._to_install[prefix] = None  # even if the failure is over by the next computation
                repaired.append(prefix)
        if repaired:
            self._context.note("repair", routes=len(repaired))
        if self._local_delay:
            own = (first for area in self._ordered for first in area.first_hops)
            self._local_delay.hops_lost((first for first in own if has_failed(first.hop)), repaired)

    def _end_local_delay(self, prefixes: list[Prefix]) -> None:
        """While news awaits a computation, the table may still name a next hop that has failed since."""
        if self._awaiting:
            self._to_install.update(dict.fromkeys(prefixes))
        else:
            self._install(prefixes)

    # Computation

    def compute(self) -> None:
        """Bring the routes up to date now."""
        self._schedule.cancel()
        self._awaiting = False
        topology_changed = self._topology_changed()
        if self._role_changed:
            kind = "full"
        elif topology_changed:
            kind = "incremental" if self._settings.incremental else "full"
        else:
            kind = "partial" if self._settings.partial else "full"
        self._compute_trees(whole=kind == "full")
        self._context.note("spf", kind=kind)
        summarised = self._compute_table(everything=kind == "full" or self._role_changed)
        changed = self._to_install
        self._to_install = {}
        delay = self._local_delay
        self._install(delay.to_install_now(changed, self._table.route) if delay else changed)
        if self._alternates:
            self._alternates.routes_computed(topology_changed or self._role_changed, changed)
        self._role_changed = False
        in_use = 0
        for area in self._ordered:
            in_use |= area.own_hops
        self._bits.keep_only(in_use)
        self._tell_listener(summarised, topology_changed)

    def _compute_trees(self, whole: bool) -> None:
        virtual_hops: dict[int, tuple[int, int]] = {}
        for area in self._ordered:
            if area.id == BACKBONE:
                hops = {router: mask for router, (_, mask) in virtual_hops.items()}
                if hops != area.virtual_hops:
                    area.virtual_hops = hops
                    area.find_first_hops()
            area.compute_tree(whole)
            for router in area.policy.virtual_neighbors:
                if area.can_carry_virtual_link(router):
                    path = area.tree.distance[router], area.tree.hops[router]
                    virtual_hops[router] = min(
                        path, virtual_hops.get(router, path), key=lambda known: known[0]
                    )
            if area.id != BACKBONE and area.transit != area.carries_transit():
                area.transit = not area.transit
                self._role_changed = True

    def _compute_table(self, everything: bool) -> list[Destination]:
        """Returns the destinations whose summaries may have changed."""
        table, summaries, stale = self._table, self._summaries, self._stale
        if everything:
            self._take_role()
            for area in self._ordered:
                area.touch_all()
            stale.networks.update(dict.fromkeys(table.networks))
            stale.routers.update(dict.fromkeys(table.boundary_routers))
            table.external_offers.touch_all()
        changed: dict[Prefix, None] = {}
        table.update_networks(stale.networks, changed)
        ranges = summaries.update_ranges(stale.networks if everything else changed)
        table.update_networks(ranges, changed)
        table.update_routers(stale.routers)
        self._to_install.update(changed)
        if self._to_install:
            table.update_forwardings()
        table.update_externals(stale.externals, self._to_install)
        summarised: list[Destination] = [*changed, *ranges, *stale.routers]
        for destinations in (stale.networks, stale.routers, stale.externals):
            destinations.clear()
        return summaries.everything() if everything else summarised

    def _take_role(self) -> None:
        """16.2, 16.3: a border router examines the summaries of the backbone and of transit areas alone."""
        attached, table = self._attached, self._table
        is_border = len(attached) > 1
        self._summaries.into = attached if is_border else []
        table.summary_area = self._areas.get(BACKBONE) if is_border else next(iter(attached), None)
        table.transit_areas = [area for area in attached if area.transit] if is_border else []

    def _is_installed(self, prefix: Prefix) -> bool:
        """A router that announces an external has its own way there: following another's could loop."""
        table = self._table
        return prefix not in table.connected and (prefix not in self._announced or prefix in table.networks)

    def _install(self, prefixes: Iterable[Prefix]) -> None:
        if self._held:
            return
        table, fib = self._table, self._context.fib
        for prefix in prefixes:
            route = table.route(prefix)
            fib.set_sorted(prefix, table.next_hops(route) if route and self._is_installed(prefix) else ())
        if self.after_install:
            self.after_install(table, self._areas, self._is_installed)

    def _tell_listener(self, summarised: list[Destination], topology_changed: bool) -> None:
        """Both lists are made first, since the listener originates LSAs, which change the graph."""
        summaries = self._summaries.update(summarised)
        paths = {
            (area.id, router): area.virtual_path(router)
            for area in (self._ordered if topology_changed else ())
            for router in area.policy.virtual_neighbors
        }
        for link, path in paths.items():
            if path != self._virtual_paths.get(link):
                self._virtual_paths[link] = path
                self._listener.virtual_path_changed(*link, path)
        for summary in summaries:
            self._listener.summary_changed(*summary)

    # Graceful restart, stopping, and questions

    def hold(self) -> None:
        """RFC 3623 2 (2): go on computing, but leave the forwarding table as it is."""
        self._held = True

    def release(self) -> None:
        self._held = False
        self._to_install.update(dict.fromkeys([*self._table.networks, *self._table.externals]))
        self._to_install.update(dict.fromkeys(self._context.fib.installed))  # the inherited among them
        self.compute()

    def stop(self) -> None:
        self._stopped = True
        self._schedule.cancel()
        if self._local_delay:
            self._local_delay.stop()
        if self._alternates:
            self._alternates.pause()

    def reaches(self, area: int, router: int) -> bool:
        return area in self._areas and router in self._areas[area].tree.distance

    def show(self, topic: str) -> list[Row] | None:
        interfaces = self._context.interfaces
        if topic == "routes":
            return show.routes(self._table, interfaces)
        if topic == "routers":
            return show.routers(self._table, self._ordered, interfaces)
        if topic == "protection":
            return self._alternates.coverage if self._alternates else []
        return show.alternates(self._alternates, interfaces) if topic == "alternates" else None
