"""Floods the load of this router's links, and weights its routes by the load that all report."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING

from routerd.core.address import Prefix, format_address
from routerd.core.engine import Row
from routerd.core.messages import CountersWanted, LinkCounters, NextHop
from routerd.ospf import lsa_v2
from routerd.ospf.database import Store
from routerd.ospf.interface import OspfInterface
from routerd.ospf.lsa import Lsa, dotted
from routerd.ospf.lsa_body import OpaqueBody
from routerd.ospf.multipath import load
from routerd.ospf.multipath.load import Load, Meter, Report, Segment
from routerd.ospf.multipath.paths import PathFinder, Target, far_end, target_of
from routerd.ospf.multipath.shares import Loads, PathSet
from routerd.ospf.routing.area import Area
from routerd.ospf.routing.table import Table
from routerd.ospf.settings import LINK_LOAD_TYPE

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

_V3_TYPE = 0xA000 | LINK_LOAD_TYPE  # flooded through the area even by routers that do not know it
_OPAQUE_ID = 0xFFFFFF
_JITTER = 1 / 3  # B.1


class Balancer:
    def __init__(self, engine: OspfEngine) -> None:
        self._engine = engine
        self._context = engine.context
        self._meters: dict[OspfInterface, Meter] = {}
        self._reports: dict[int, dict[Segment, Report]] = {area: {} for area in engine.areas}
        self._reflooded: set[Segment] = set()
        self._areas: dict[int, Area] = {}
        self._sets: dict[Target, PathSet] = {}
        self._prefixes: dict[Target, list[Prefix]] = {}  # of the targets with several next hops
        self._sample_timer = engine.clock.timer(self._ask_for_counters)
        self._news_timer = engine.clock.timer(self._adjust)

    def start(self) -> None:
        self._sample_timer.start(0)

    def stop(self) -> None:
        self._sample_timer.stop()
        self._meters, self._sets, self._prefixes = {}, {}, {}

    # This router's links

    def _ask_for_counters(self) -> None:
        self._context.outputs.append(CountersWanted())
        jitter = self._context.random.uniform(-_JITTER, _JITTER)
        self._sample_timer.start(self._engine.settings.multipath_interval * (1 + jitter))

    def counters_read(self, counters: Mapping[int, LinkCounters]) -> None:
        engine, now = self._engine, self._engine.clock.now
        if not self._sample_timer.running:
            return
        for interface in engine.interfaces.values():
            if not interface.speaks or interface.virtual_link or interface.id not in counters:
                continue
            meter = self._meters.get(interface)
            if meter is None:
                self._meters[interface] = Meter(now, counters[interface.id])
            elif meter.sample(now, counters[interface.id], interface.port.config.speed):
                self._originate(interface, Report(interface.link_data, meter.inward, meter.outward))
        for paths in self._sets.values():
            paths.count_sample()
        self._news_timer.start(0)

    def interface_closed(self, interface: OspfInterface) -> None:
        if self._meters.pop(interface, None):
            self._originate(interface, None)

    def _originate(self, interface: OspfInterface, report: Report | None) -> None:
        engine, store = self._engine, interface.area.store
        body = report and OpaqueBody(load.encode(engine.router_id if engine.version == 2 else 0, report))
        if engine.version == 2:
            opaque_id = LINK_LOAD_TYPE << 24 | interface.id & _OPAQUE_ID
            engine.originator.want(store, lsa_v2.OPAQUE_AREA, opaque_id, body)
        else:
            engine.originator.want(store, _V3_TYPE, interface.id, body)

    # Everyone's links

    def lsa_changed(self, store: Store, old: Lsa | None, new: Lsa | None) -> None:
        if old and (report := _report_in(old)):
            self._reports[store.owner].pop((old.router, report.link_data), None)
        if new and (report := _report_in(new)):
            self._reports[store.owner][new.router, report.link_data] = report
            self._reflooded.add((new.router, report.link_data))
            self._news_timer.start(0)

    def _load(self, area: int, segment: Segment) -> Load | None:
        reports = self._reports[area]
        if segment in reports:
            return reports[segment].outward
        if segment[0] == self._engine.router_id:  # not yet measured
            own = (each for each in self._engine.areas[area].interfaces if each.link_data == segment[1])
            return next((Load(each.port.config.speed) for each in own), None)
        back = far_end(self._areas[area].graph, segment)
        return reports[back].inward if back and back in reports else None

    def _loads(self) -> dict[int, Loads]:
        """By area, as they are now."""
        return {area: cache(partial(self._load, area)) for area in self._areas}

    # Routes

    def routes_computed(
        self, table: Table, areas: dict[int, Area], is_installed: Callable[[Prefix], bool]
    ) -> None:
        """Gives the routes that were just set their further next hops, and their weights."""
        engine, fib = self._engine, self._context.fib
        self._areas = areas
        link_data = {index: interface.link_data for index, interface in engine.interfaces.items()}
        finder = cache(lambda area: PathFinder(areas[area], link_data, engine.settings.multipath_margin))
        before = {prefix for prefixes in self._prefixes.values() for prefix in prefixes}
        old, self._sets, self._prefixes = self._sets, {}, {}
        loads = self._loads()
        found: dict[Target, tuple[NextHop, ...]] = {}
        for prefix, route in (table.externals | table.networks).items():
            if not is_installed(prefix):
                continue
            target, best = target_of(table, areas, prefix, route), table.next_hops(route)
            if target and target not in found:
                found[target] = ()
                if paths := finder(target.area).paths(target):
                    self._sets[target] = old.get(target) or PathSet()
                    self._sets[target].set_paths(paths, loads[target.area])
                    found[target] = self._sets[target].next_hops()
            # Over a virtual link or through two areas, the area's graph does not show where the route leads.
            if target and len(hops := found[target]) > 1 and _agree(hops, best, target.inside):
                self._prefixes.setdefault(target, []).append(prefix)
                fib.set_sorted(prefix, hops)
            elif prefix in before:
                fib.set_sorted(prefix, best)

    def _adjust(self) -> None:
        fib, loads = self._context.fib, self._loads()
        reflooded, self._reflooded = self._reflooded, set()
        for target, prefixes in self._prefixes.items():
            if self._sets[target].consider(loads[target.area], reflooded):
                hops = self._sets[target].next_hops()
                for prefix in prefixes:
                    if set(fib.pending.get(prefix, fib.installed.get(prefix, ()))) == set(hops):  # no repair
                        fib.set_sorted(prefix, hops)

    def show(self, topic: str) -> list[Row] | None:
        if topic == "loads":
            return [
                {"area": dotted(area), "router": dotted(router), "link": dotted(link)}
                | report.outward._asdict()
                for area, reports in self._reports.items()
                for (router, link), report in sorted(reports.items())
            ]
        if topic != "paths":
            return None
        loads = self._loads()
        return [
            {
                "prefixes": [str(prefix) for prefix in sorted(prefixes)],
                "interface": self._context.interfaces[path.hop.interface].name,
                "gateway": format_address(path.hop.gateway),
                "through": [dotted(router) for router, _ in path.segments[1:]],
                "share": share.part,
                "load": self._sets[target].busiest(path, loads[target.area])[0],
            }
            for target, prefixes in self._prefixes.items()
            for path, share in self._sets[target].shares.items()
        ]


def _agree(hops: Collection[NextHop], best: Collection[NextHop], may_add: bool) -> bool:
    return set(best) <= set(hops) if may_add else set(best) == set(hops)


def _report_in(lsa: Lsa) -> Report | None:
    if lsa.version == 2:
        is_load = lsa.type == lsa_v2.OPAQUE_AREA and lsa.id >> 24 == LINK_LOAD_TYPE
    else:
        is_load = lsa.type == _V3_TYPE
    return load.decode(lsa.body.data) if is_load and isinstance(lsa.body, OpaqueBody) else None
