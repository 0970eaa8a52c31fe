"""Puts the kernels' route changes and the lab's events into the timeline, in order of time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import cache, partial
from operator import itemgetter
from typing import get_args

from routebench.kernel.clock import Clock
from routebench.kernel.health import Health
from routebench.kernel.network.fabric import AnnouncedBy, Moment
from routebench.kernel.network.wiring import Network, Node
from routebench.kernel.observe import timestamper
from routebench.kernel.observe.tables import DualStackTable, Hops, SelectedTables, Table, forwarding_of
from routebench.kernel.sys import nft, system
from routebench.model.own.node import FAMILIES
from routebench.model.plan import Plan, RouterPlan
from routebench.record.timeline import Branch, RouterState, TimelineWriter
from routerd.core.address import Prefix, is_link_local
from routerd.core.messages import Selector, weights_of
from routerd.linux.sys import netlink, tables

_NEXTHOP_GROUP = 1 << 31  # RTNLGRP_NEXTHOP
_RECEIVE_BUFFER = 1 << 25
_FABRIC_GROUPS: tuple[AnnouncedBy, ...] = get_args(AnnouncedBy)  # their sockets come first, in this order
_CHECK_ATTEMPTS = 20

Record = Callable[[float], None]  # writes something at this scenario time


class _Watched:
    """One router's table, and what the timeline has been told of it."""

    def __init__(self, plan: Plan, router: RouterPlan, node: Node) -> None:
        self.name = router.name
        self.channel = node.channel
        self._setup = node.setup
        self.families = FAMILIES if router.own else (plan.family,)
        self.table = self.read_table()
        self.told: dict[Prefix, Hops] = {}
        self.selected = SelectedTables(self.table) if isinstance(self.table, Table) else None
        self.told_selected: dict[Selector, dict[Prefix, Hops]] = {}
        self.failed = False
        self.messages = 0
        ports = [*router.ports, *([router.station.gateway] if router.station else [])]
        self._connected = {router.loopback, *(port.address.prefix for port in ports)}
        for port in router.ports:  # the way to a tunnel's far end is no protocol's doing
            if hops := plan.underlay and plan.underlay.paths.get(port.index):
                self._connected |= {hops[0].near.address.prefix, Prefix(hops[-1].far.address.address, 128)}
        if router.own:
            self._connected = {address.prefix for _, address in router.own.addresses()}

    def read_table(self) -> Table | DualStackTable:
        if self._setup:
            return DualStackTable(self.channel, self._setup.ignoring_linkdown())
        return Table(self.families[0], self.channel)

    def dump(self) -> list[netlink.Route]:
        return [route for family in self.families for route in self.channel.routes(family)]

    def to_tell(self, prefix: Prefix, hops: Hops) -> Hops:
        """None for a connected network. In a lab as written its addresses are destinations, so there a route
        counts that takes the connected one's place."""
        if is_link_local(prefix.network):
            return ()
        if prefix in self._connected and not (self._setup and any(gateway for _, gateway in hops)):
            return ()
        return hops

    def all_prefixes(self) -> list[Prefix]:
        return [*self.told, *self.table.prefixes()]


class Observer:
    def __init__(
        self, plan: Plan, network: Network, timeline: TimelineWriter, clock: Clock, health: Health
    ) -> None:
        self._plan = plan
        self._timeline = timeline
        self._clock = clock
        self._health = health
        self._marks: list[tuple[Moment, Record]] = []
        self._prefix_text = cache(str)
        self._routers: dict[str, _Watched] = {}
        sockets = [netlink.Netlink(netlink.LINK_GROUP).socket, nft.open_socket(nft.CHANGES_GROUP)]
        for router in plan.router.values():
            groups = netlink.LINK_GROUP | _NEXTHOP_GROUP
            for family in FAMILIES if router.own else (plan.family,):
                groups |= netlink.ROUTE_GROUP[family]
                groups |= netlink.ADDRESS_GROUP[family] if family == "ipv4" else 0
            node = network.routers[router.name]
            with system.inside(node.host.netns_fd):
                sockets.append(netlink.Netlink(groups, _RECEIVE_BUFFER).socket)
            self._routers[router.name] = watched = _Watched(plan, router, node)
            self._tell(watched, watched.all_prefixes(), 0.0)  # static routes
        self._by_socket = dict(enumerate(self._routers.values(), len(_FABRIC_GROUPS)))
        self._timestamper = timestamper.Timestamper(sockets)
        self.realtime = self._timestamper.realtime
        self.judging = True  # false once the run is over, when lag no longer matters

    def close(self) -> None:
        self._timestamper.close()

    def mark(self, moment: Moment, record: Record) -> None:
        """The next `collect` calls `record`, in its place among the route changes."""
        self._marks.append((moment, record))

    def mark_router(self, moment: Moment, router: str, state: RouterState) -> None:
        self.mark(moment, partial(self._write_state, self._routers[router], state))

    def _write_state(self, router: _Watched, state: RouterState, t: float) -> None:
        self._timeline.router(t, router.name, state)
        was_failed, router.failed = router.failed, state == "failed"
        if router.failed:
            router.told.clear()
            router.told_selected.clear()
        elif was_failed:
            self._tell(router, router.all_prefixes(), t)
            for selector, table in router.selected.of.items() if router.selected else ():
                self._tell_selected(router, selector, table.prefixes(), t)

    def collect(self) -> None:
        batch = self._timestamper.collect()
        heard: dict[AnnouncedBy, list[float]] = {group: [] for group in _FABRIC_GROUPS}
        entries: list[tuple[float, Record]] = []
        for timestamp, place, data in batch.datagrams:
            if place < len(_FABRIC_GROUPS):
                heard[_FABRIC_GROUPS[place]].append(timestamp)
            else:
                entries.append((timestamp, partial(self._take, self._by_socket[place], data)))
        marks = [(self._time_of(moment, heard), record) for moment, record in self._marks]
        self._marks = []
        entries = sorted(marks + entries, key=itemgetter(0))
        if self.judging:
            self._judge_lags(batch.lags, [timestamp for timestamp, _ in entries])
            if entries and batch.waits:
                self._health.measure("stamp_error", max(batch.waits))
        for timestamp, record in entries:
            record(self._clock.scenario(timestamp))

    def _time_of(self, moment: Moment, heard: dict[AnnouncedBy, list[float]]) -> float:
        """When a change took effect: at the kernel's first announcement after the request, if there is one.

        `before` is too early if the request waited for the kernel's lock, and `after` too late if the lab
        then lost the CPU. The announcement comes with the change, and before any router can act on it.
        """
        if moment.announced_by is None:
            return moment.before
        timestamps = heard[moment.announced_by]
        return min([moment.after, *timestamps[bisect_right(timestamps, moment.before) :][:1]])

    def _judge_lags(self, lags: list[tuple[float, float]], timestamps: list[float]) -> None:
        period = timestamper.TICK_PERIOD_S
        for due, seen in lags:
            if seen < self._clock.epoch:
                continue
            lag = seen - max(due, self._clock.epoch)
            for missed in range(int(lag / period) + 1):
                self._health.measure_lag(lag - missed * period)
            self._health.measure("observer_stall", lag)
            if bisect_right(timestamps, seen + min(lag, period)) > bisect_right(timestamps, due):
                self._health.measure("stamp_error", lag)

    def _take(self, router: _Watched, data: bytes, t: float) -> None:
        router.messages += 1
        if data == timestamper.OVERRUN:
            self._health.overruns += 1
            reason = f"netlink overrun: route changes of {router.name} were missed; raise net.core.rmem_max"
            self._timeline.problem(t, "invalid", reason)
            router.table = router.read_table()
            self._tell(router, router.all_prefixes(), t)
        for message in netlink.messages(data):
            self._tell(router, router.table.apply(message), t)
            for selector, prefixes in router.selected.apply(message) if router.selected else ():
                self._tell_selected(router, selector, prefixes, t)

    def _tell_selected(
        self, router: _Watched, selector: Selector, prefixes: Iterable[Prefix], t: float
    ) -> None:
        assert router.selected
        told = router.told_selected.setdefault(selector, {})
        for prefix in () if router.failed else prefixes:
            if (hops := router.selected.of[selector].hops(prefix)) != told.get(prefix, ()):
                told[prefix] = hops
                by, value = self._plan.selected_by(selector)
                self._timeline.selected_route(t, router.name, by, value, str(prefix), self._branches(hops))

    def _tell(self, router: _Watched, prefixes: Iterable[Prefix], t: float) -> None:
        if router.failed:
            return
        for prefix in prefixes:
            hops = router.to_tell(prefix, router.table.hops(prefix))
            if hops == router.told.get(prefix, ()):
                continue
            if hops:
                router.told[prefix] = hops
            else:
                del router.told[prefix]
            release = hops[0].release if hops else 0
            text, via = self._prefix_text(prefix), self._branches(hops)
            self._timeline.route(t, router.name, text, via, release, weights_of(hops))

    def _branches(self, hops: Hops) -> list[Branch]:
        return [self._plan.branch(hop) for hop in hops]

    def routes(self, router: str) -> dict[str, list[Branch]]:
        """As of the last `collect`."""
        return {str(prefix): self._branches(hops) for prefix, hops in self._routers[router].told.items()}

    def differences(self) -> list[str]:
        """Between the timeline and a dump of each table. A table that changes meanwhile is dumped again."""
        found = []
        waiting = [router for router in self._routers.values() if not router.failed]
        for _ in range(_CHECK_ATTEMPTS):
            self.collect()
            dumps = [(each, each.messages, each.dump()) for each in waiting]
            self.collect()
            waiting = [router for router, messages, _ in dumps if router.messages != messages]
            for router, _, dump in dumps:
                if router not in waiting:
                    found += self._compare(router, forwarding_of(dump))
                    found += self._compare_selected(router, dump)
            if not waiting:
                break
        return found + [f"the table of {router.name} never held still to be checked" for router in waiting]

    def _compare(self, router: _Watched, kernel: dict[Prefix, Hops]) -> list[str]:
        wrong = [
            prefix
            for prefix in sorted({*kernel, *router.told})
            if router.to_tell(prefix, kernel.get(prefix, ())) != router.told.get(prefix, ())
        ]
        return [f"the table of {router.name} differs from the timeline, as for {each}" for each in wrong[:1]]

    def _compare_selected(self, router: _Watched, dump: list[netlink.Route]) -> list[str]:
        return [
            f"the routes of {router.name} by {selector.by} differ from the timeline"
            for selector, told in router.told_selected.items()
            if forwarding_of(dump, tables.number_of(selector))
            != {prefix: hops for prefix, hops in told.items() if hops}
        ][:1]
