"""Routing by type of service (RFC 1583): the whole route computation again for each, on that type's costs.

Why it never loops: a type's paths cross only routers that set the T bit. So once a marked packet reaches
a router that has such a path, every router after it has one too. Until then it follows the normal routes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from routerd.core import fib
from routerd.core.address import Address, Prefix
from routerd.core.config import TOS_BYTES, TypeOfService
from routerd.core.engine import Context, Row
from routerd.core.messages import NextHop, Selector
from routerd.ospf.area import T_BIT
from routerd.ospf.database import Store
from routerd.ospf.lsa import Lsa
from routerd.ospf.lsa_body import LS_INFINITY, BoundaryBody, ExternalBody, RouterBody, SummaryBody
from routerd.ospf.lsa_v2 import encode_tos, tos_metric
from routerd.ospf.routing.policy import AreaPolicy, Destination, Listener, VirtualPath
from routerd.ospf.routing.routing import Routing
from routerd.ospf.routing.settings import Settings

Summary = SummaryBody | BoundaryBody

_NORMAL = 0


def _as_seen_by(tos: int, lsa: Lsa | None) -> Lsa | None:
    """With this type's metrics for the normal ones. None if its router does not route by type of service."""
    if lsa is None or not isinstance(body := lsa.body, RouterBody | Summary | ExternalBody):
        return lsa
    if not lsa.options & T_BIT:
        return None
    if isinstance(body, ExternalBody):
        return lsa
    seen = Lsa(lsa.version, lsa.data, lsa.installed_at)
    if isinstance(body, RouterBody):
        links = (link._replace(metric=tos_metric(link.tos, tos, link.metric) & 0xFFFF) for link in body.links)
        seen.body = body._replace(links=tuple(links))
    else:
        seen.body = body._replace(metric=tos_metric(body.tos, tos, body.metric))
    return seen


class _Draft(fib.Fib):
    """Takes one computation's routes in place of the router's table."""

    def __init__(self, changed: Callable[[Prefix], None]) -> None:
        super().__init__(fib.Settings())
        self._changed = changed

    def set_sorted(self, prefix: Prefix, next_hops: tuple[NextHop, ...]) -> None:
        if next_hops:
            self.installed[prefix] = next_hops
        else:
            self.installed.pop(prefix, None)
        self._changed(prefix)


class _View(Context):
    """The router's context, as one computation has it."""

    def __init__(self, context: Context, draft: _Draft, service: TypeOfService | None) -> None:
        vars(self).update(vars(context), fib=draft)
        self._real, self._service = context, service

    def note(self, name: str, /, **fields: Any) -> None:
        if self._service is None:
            self._real.note(name, **fields)
        elif name in ("heard", "spf"):
            self._real.note(name, **fields, tos=self._service)


class _Summaries:
    """The listener of one computation. A summary-LSA carries the metrics of them all."""

    def __init__(
        self, tos: int, known: dict[int, dict[tuple[int, Destination], Summary]], engine: Listener
    ) -> None:
        self._own = known[tos] = {}
        self._known, self._engine = known, engine

    def summary_changed(self, area: int, destination: Destination, body: Summary | None) -> None:
        key = area, destination
        if body:
            self._own[key] = body
        else:
            self._own.pop(key, None)
        metrics = {
            tos: summaries[key].metric if key in summaries else LS_INFINITY
            for tos, summaries in self._known.items()
            if tos != _NORMAL
        }
        normal = self._known[_NORMAL].get(key)
        self._engine.summary_changed(*key, normal and normal._replace(tos=encode_tos(metrics)))

    def virtual_path_changed(self, transit_area: int, neighbor: int, path: VirtualPath | None) -> None:
        raise AssertionError("`check_config` refuses virtual links with types of service")


class TosRouting(Routing):
    """Computes the normal routes itself, and passes all that it is told on to a `Routing` for each type."""

    def __init__(
        self, context: Context, settings: Settings, areas: Mapping[int, AreaPolicy], listener: Listener
    ) -> None:
        self._real = context
        summaries: dict[int, dict[tuple[int, Destination], Summary]] = {}
        self._drafts = {_NORMAL: _Draft(self._normal_route_changed)}
        view = _View(context, self._drafts[_NORMAL], None)
        super().__init__(view, settings, areas, _Summaries(_NORMAL, summaries, listener))
        self._on_links: dict[Prefix, tuple[NextHop, ...]] = {}
        self._others: dict[TypeOfService, Routing] = {}
        for service in context.config.types_of_service:
            tos = TOS_BYTES[service]
            self._drafts[tos] = _Draft(partial(self._write, tos))
            view = _View(context, self._drafts[tos], service)
            self._others[service] = Routing(view, settings, areas, _Summaries(tos, summaries, listener))

    def _normal_route_changed(self, prefix: Prefix) -> None:
        self._real.fib.set_sorted(prefix, self._drafts[_NORMAL].installed.get(prefix, ()))
        for service in self._others:
            self._write(TOS_BYTES[service], prefix)

    def _write(self, tos: int, prefix: Prefix) -> None:
        """The kernel takes any match in a type's table, even a default route. So it holds every prefix."""
        own, normal = self._drafts[tos].installed, self._drafts[_NORMAL].installed
        hops = self._on_links.get(prefix) or own.get(prefix) or normal.get(prefix, ())
        self._real.fib.table(Selector("tos", tos)).set_sorted(prefix, hops)

    def _follow_connected(self) -> None:
        old, connected = self._on_links, self._table.connected.items()
        self._on_links = {prefix: (NextHop(on.index, b""),) for prefix, on in connected if not on.loopback}
        for prefix in old | self._on_links:
            for service in self._others if old.get(prefix) != self._on_links.get(prefix) else ():
                self._write(TOS_BYTES[service], prefix)

    def _each(self, method: Callable[..., None], *arguments: object) -> None:
        for routing in (self, *self._others.values()):
            method(routing, *arguments)

    def lsa_changed(self, store: Store, old: Lsa | None, new: Lsa | None) -> None:
        super().lsa_changed(store, old, new)
        for service, routing in self._others.items():
            tos = TOS_BYTES[service]
            routing.lsa_changed(store, _as_seen_by(tos, old), _as_seen_by(tos, new))

    def interface_up(self, index: int, area: int, link_data: int) -> None:
        self._each(Routing.interface_up, index, area, link_data)
        self._follow_connected()

    def interface_down(self, index: int) -> None:
        self._each(Routing.interface_down, index)
        self._follow_connected()

    def neighbor_up(self, index: int, router: int, address: Address) -> None:
        self._each(Routing.neighbor_up, index, router, address)

    def neighbor_down(self, index: int, router: int) -> None:
        self._each(Routing.neighbor_down, index, router)

    def set_attached(self, areas: Iterable[int]) -> None:
        self._each(Routing.set_attached, list(areas))

    def set_announced(self, externals: set[Prefix]) -> None:
        self._each(Routing.set_announced, externals)

    def stop(self) -> None:
        self._each(Routing.stop)

    def show(self, topic: str) -> list[Row] | None:
        if topic != "tos":
            return super().show(topic)
        tables = ((service, routing.show("routes") or []) for service, routing in self._others.items())
        return [{"tos": service, **row} for service, rows in tables for row in rows]
