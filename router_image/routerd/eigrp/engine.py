"""Joins the links to DUAL, and answers `show`."""

from routerd.core.address import Prefix, format_address
from routerd.core.engine import Context, Engine, Row
from routerd.core.interface import Interface
from routerd.core.messages import Packet
from routerd.eigrp.dual import Dual
from routerd.eigrp.interface import CHANNEL, Link
from routerd.eigrp.metric import Advert, Origin, composite_of, external_advert, interface_vector
from routerd.eigrp.neighbor import Neighbor
from routerd.eigrp.route import Route
from routerd.eigrp.transport import sequence_numbers


class EigrpEngine(Engine):
    channels = (CHANNEL,)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.dual = Dual(context, context.settings("eigrp", None))
        # A random start keeps a restarted router's packets from passing for duplicates.
        self._sequences = sequence_numbers(context.random.randrange(1, 2**30))
        self._externals: dict[Prefix, Advert] = {}
        self._connected: dict[Prefix, Advert] = {}
        self._stopped = False

    def start(self, saved: Row | None) -> None:
        super().start(saved)
        self.externals_changed()

    def externals_changed(self) -> None:
        before, router_id = self._externals, self.context.config.router_id
        self._externals = {each.prefix: external_advert(each, router_id) for each in self.context.externals}
        for prefix in before | self._externals:
            if prefix not in self._connected:
                self.dual.set_local(prefix, self._externals.get(prefix))
        self.dual.flush()

    def interface_changed(self, old: Interface | None, new: Interface) -> None:
        if self._stopped:
            return
        dual = self.dual
        link = dual.links.get(new.index)
        if link and not (new.speaks and _keeps_neighbors(link.interface, new)):
            del dual.links[new.index]
            dual.neighbors_lost(link.close("interface changed" if new.up else "interface down"))
            link = None
        if link:
            link.interface, link.vector = new, interface_vector(new, link.settings)
            dual.link_metric_changed(link)
        elif new.speaks:
            link = dual.links[new.index] = Link(self.context, new, dual, self._sequences)
            link.start_hellos()
        self._refresh_connected()
        dual.flush()

    def _refresh_connected(self) -> None:
        context, before = self.context, self._connected
        origin = Origin(context.config.router_id)
        self._connected = {}
        for interface in context.interfaces.values():
            if interface.up:
                advert = Advert(
                    interface_vector(interface, context.settings("eigrp", interface.config)), origin
                )
                for address in interface.addresses:
                    self._connected.setdefault(address.prefix, advert)
        for prefix in before | self._connected:
            if before.get(prefix) != self._connected.get(prefix):
                self.dual.set_local(prefix, self._connected.get(prefix) or self._externals.get(prefix))

    def receive(self, packet: Packet) -> None:
        link = self.dual.links.get(packet.interface)
        if link:
            link.receive(packet)
        else:
            self.context.drop("stopped")

    def stop(self, restart: bool) -> None:
        self._stopped = True
        for link in self.dual.links.values():
            link.say_goodbye()
            link.close("shutdown")
        for computation in self.dual.computations():
            computation.timer.stop()
        self.dual.links.clear()
        self.dual.routes.clear()

    def show(self, topic: str) -> list[Row] | None:
        links = self.dual.links.values()
        if topic == "neighbors":
            return [self._neighbor_row(neighbor) for link in links for neighbor in link.neighbors.values()]
        if topic == "interfaces":
            return [_interface_row(link) for link in links]
        routes = [route for _, route in sorted(self.dual.routes.items())]
        if topic == "routes":
            return [_route_row(route) for route in routes if route.forwarders or route.local]
        if topic in ("topology", "database"):
            return [_topology_row(route) for route in routes]
        return None

    def _neighbor_row(self, neighbor: Neighbor) -> Row:
        now = self.context.clock.now
        return {
            "interface": neighbor.link.interface.name,
            "neighbor": format_address(neighbor.address),
            "state": "up" if neighbor.up else "pending",
            "hold_s": round(neighbor.hold_timer.deadline - now, 3),
            "uptime_s": round(now - neighbor.since, 3),
            "srtt_ms": None if neighbor.srtt is None else round(1000 * neighbor.srtt, 3),
            "rto_ms": round(1000 * neighbor.rto),
            "queued": len(neighbor.queue),
            "sequence": neighbor.received,
            "stub": neighbor.stub,
        }


def _keeps_neighbors(old: Interface, new: Interface) -> bool:
    return (old.source, old.config.network) == (new.source, new.config.network)


def _name(neighbor: Neighbor) -> str:
    return f"{format_address(neighbor.address)}%{neighbor.link.interface.name}"


def _kind(route: Route) -> str:
    if route.advert.origin.exterior:
        return "redistributed" if route.local else "external"
    return "connected" if route.local else "internal"


def _interface_row(link: Link) -> Row:
    return {
        "interface": link.interface.name,
        "neighbors": len(link.adjacent),
        "hello_s": link.settings.hello,
        "hold_s": link.settings.hold,
        "bandwidth_kbit": link.vector.bandwidth,
        "delay_us": link.vector.delay / 10**6,
    }


def _route_row(route: Route) -> Row:
    exterior = route.advert.origin.exterior
    return {
        "prefix": str(route.prefix),
        "type": _kind(route),
        "metric": composite_of(route.distance),
        "next_hops": [
            f"{format_address(route.paths[neighbor].next_hop.gateway)}%{neighbor.link.interface.name}"
            for neighbor in route.forwarders
        ],
        "tag": exterior.tag if exterior else None,
    }


def _topology_row(route: Route) -> Row:
    computation = route.computation
    return {
        "prefix": str(route.prefix),
        "type": _kind(route),
        "state": "active" if computation else "passive",
        "query_origin": int(computation.origin) if computation else None,
        "feasible_distance": composite_of(route.feasible_distance),
        "distance": composite_of(route.distance),
        "successors": [_name(neighbor) for neighbor in route.forwarders],
        "feasible_successors": [
            _name(neighbor)
            for neighbor, path in route.paths.items()
            if route.is_feasible(path) and neighbor not in route.forwarders
        ],
        "awaiting": [_name(neighbor) for neighbor in computation.awaited] if computation else [],
        "paths": [
            f"{_name(neighbor)} ({composite_of(path.distance)}/{composite_of(path.reported_distance)})"
            for neighbor, path in route.paths.items()
        ],
    }
